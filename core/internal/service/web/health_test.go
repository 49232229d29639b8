package web

import (
	"net/http"
	"testing"

	"github.com/plait-mesh/plait/core/status"
)

func TestReadinessAndHealthFailApart(t *testing.T) {
	s := fiveSites()
	h := Handler(s, loopback)
	s.actors = []status.Actor{{Path: "node", Running: true}}
	s.node.NotReady = []string{"no link", "it is revoked"}
	expect(t, get(h, "/readyz"), http.StatusServiceUnavailable, "no link\nit is revoked\n")
	expect(t, get(h, "/healthz"), http.StatusOK, "ok\n")
	expect(t, get(h, "/metrics"), http.StatusOK, "\nplait_ready 0\n")
	expect(t, get(h, "/metrics"), http.StatusOK, "\nplait_healthy 1\n")

	s.node.NotReady, s.actors[0].Stuck = nil, true
	expect(t, get(h, "/readyz"), http.StatusOK, "ok\n")
	expect(t, get(h, "/metrics"), http.StatusOK, "\nplait_ready 1\n")
	expect(t, get(h, "/metrics"), http.StatusOK, "\nplait_healthy 0\n")
}
