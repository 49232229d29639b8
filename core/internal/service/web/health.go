package web

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/plait-mesh/plait/core/status"
)

// healthHandler says "ok" while every actor runs, and otherwise names those that do not.
func healthHandler(s Source) http.Handler {
	q := &question[[]status.Actor]{ask: func() ([]status.Actor, error) { return s.Actors(), nil }}
	return q.handler(func(w http.ResponseWriter, _ *http.Request, actors []status.Actor) {
		var faults []string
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
		if len(faults) > 0 {
			http.Error(w, strings.Join(faults, "\n"), http.StatusServiceUnavailable)
			return
		}
		reply(w, "text/plain; charset=utf-8", []byte("ok\n"))
	})
}
