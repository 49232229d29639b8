package web

import (
	"fmt"
	"net/http"
	"strings"
)

// healthHandler says "ok" while every actor runs and the node has no fault, and
// otherwise gives a line for each cause.
func healthHandler(s Source) http.Handler {
	q := &question[[]string]{ask: func() ([]string, error) { return faultsOf(s), nil }}
	return q.handler(func(w http.ResponseWriter, _ *http.Request, faults []string) {
		if len(faults) > 0 {
			http.Error(w, strings.Join(faults, "\n"), http.StatusServiceUnavailable)
			return
		}
		reply(w, "text/plain; charset=utf-8", []byte("ok\n"))
	})
}

func faultsOf(s Source) (faults []string) {
	actors := s.Actors()
	if len(actors) == 0 {
		faults = append(faults, "no actor is running")
	}
	for _, a := range actors {
		if !a.Running {
			faults = append(faults, fmt.Sprintf("%s is down (restarts: %d): %q", a.Path, a.Restarts, a.Error))
		} else if a.Stuck {
			faults = append(faults, a.Path+" is stuck")
		}
	}
	return append(faults, s.Status().Faults...)
}
