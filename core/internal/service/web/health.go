package web

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/plait-mesh/plait/core/status"
)

// healthHandler passes while every actor runs and the node has no fault.
func healthHandler(s Source) http.Handler {
	return checkHandler(func() []string { return faultsOf(s.Status(), s.Actors()) })
}

// readyHandler passes while the node can carry traffic.
func readyHandler(s Source) http.Handler {
	return checkHandler(func() []string { return s.Status().NotReady })
}

// checkHandler says "ok", or else gives a line for each cause of failure.
func checkHandler(causes func() []string) http.Handler {
	q := &question[[]string]{ask: func() ([]string, error) { return causes(), nil }}
	return q.handler(func(w http.ResponseWriter, _ *http.Request, causes []string) {
		if len(causes) > 0 {
			http.Error(w, strings.Join(causes, "\n"), http.StatusServiceUnavailable)
			return
		}
		reply(w, "text/plain; charset=utf-8", []byte("ok\n"))
	})
}

func faultsOf(node status.Node, actors []status.Actor) (faults []string) {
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
	return append(faults, node.Faults...)
}
