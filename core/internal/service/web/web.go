// Package web serves what a node shows over HTTP: a live page, /metrics and
// /healthz. All of it is read-only, and none of it asks who is looking.
//
// The page is the files in page/, which poll /api/v1/state and ask
// /api/v1/trace for paths and /api/v1/why for causes.
package web

import (
	"context"
	"embed"
	"io/fs"
	"net/http"
	"path"

	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/core/topology"
)

// Source is the node being shown. Its methods are called concurrently, and
// what they return is only read.
type Source interface {
	Status() status.Node
	Peers() []status.Peer
	Routes() []status.Route
	Actors() []status.Actor
	// Topology has the nodes' names for ids.
	Topology() *topology.Graph
	Members() []status.Member
	Policy() status.Policy
	// Trace and Why must return once ctx is done.
	Trace(ctx context.Context, name string) (status.Trace, error)
	// Why fails only for that, or for a malformed target.
	Why(ctx context.Context, target string) (status.Why, error)
}

// So many are served at once.
const (
	maxRequests = 64
	maxTraces   = 4
	maxWhys     = 4
)

//go:embed page
var page embed.FS

// mediaTypes is fixed, since the system's own table may call a script plain text.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Handler serves the page, /metrics, /healthz and /readyz. The listen address, as the
// operator wrote it, decides which Host headers it answers.
func Handler(s Source, listenAddress string) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", http.HandlerFunc(servePage))
	mux.Handle("/api/v1/state", sameOrigin(stateHandler(s)))
	mux.Handle("/api/v1/trace", ownPageOrScript(limit(maxTraces, traceHandler(s))))
	mux.Handle("/api/v1/why", ownPageOrScript(limit(maxWhys, whyHandler(s))))
	mux.Handle("/metrics", metricsHandler(s))
	mux.Handle("/healthz", healthHandler(s))
	mux.Handle("/readyz", readyHandler(s))
	return guard(listenAddress, limit(maxRequests, mux))
}

func servePage(w http.ResponseWriter, r *http.Request) {
	name := r.URL.Path
	if name == "/" {
		name = "/index.html"
	}
	content, err := fs.ReadFile(page, "page"+name)
	if err != nil {
		http.Error(w, "no such page; try /, /metrics, /healthz or /readyz", http.StatusNotFound)
		return
	}
	reply(w, mediaTypes[path.Ext(name)], content)
}

func reply(w http.ResponseWriter, mediaType string, body []byte) {
	w.Header().Set("Content-Type", mediaType)
	_, _ = w.Write(body) // a client that has gone needs no answer
}
