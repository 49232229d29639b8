package admin

import (
	"net/http"
	"time"
)

// record streams a recording for as long as its client reads.
func record(node Node) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		out := &stream{ResponseWriter: w}
		if err := node.Record(r.Context(), r.URL.Query().Get("name"), out); err != nil && !out.begun {
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
		}
	})
}

// stream sends each write at once, with a deadline of its own.
type stream struct {
	http.ResponseWriter
	begun bool
}

func (s *stream) Write(data []byte) (int, error) {
	s.begun = true
	connection := http.NewResponseController(s.ResponseWriter)
	if err := connection.SetWriteDeadline(time.Now().Add(clientTimeout)); err != nil {
		return 0, err
	}
	n, err := s.ResponseWriter.Write(data)
	if err != nil {
		return n, err
	}
	return n, connection.Flush()
}
