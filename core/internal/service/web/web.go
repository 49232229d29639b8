// Package web serves what a node shows over HTTP: a live page, /metrics and
// /healthz. All of it is read-only, and none of it asks who is looking.
//
// The page is the files in page/, which poll /api/v1/state and ask
// /api/v1/trace for paths.
package web

import (
	"context"
	"embed"
	"encoding/json"
	"io/fs"
	"net/http"
	"path"
	"time"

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
	// Trace must return once ctx is done.
	Trace(ctx context.Context, name string) (status.Trace, error)
}

const (
	maxRequests  = 64 // at once
	maxTraces    = 4  // at once
	maxNodeName  = 253
	traceTimeout = 10 * time.Second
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

// Handler serves the page, /metrics and /healthz. The listen address, as the
// operator wrote it, decides which Host headers it answers.
func Handler(s Source, listenAddress string) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", http.HandlerFunc(servePage))
	mux.Handle("/api/v1/state", sameOrigin(stateHandler(s)))
	mux.Handle("/api/v1/trace", ownPageOrScript(limit(maxTraces, traceHandler(s))))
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
		http.Error(w, "no such page; try /, /metrics or /healthz", http.StatusNotFound)
		return
	}
	reply(w, mediaTypes[path.Ext(name)], content)
}

func traceHandler(s Source) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		name := r.URL.Query().Get("to")
		if name == "" || len(name) > maxNodeName {
			http.Error(w, "name a node, as in ?to=office", http.StatusBadRequest)
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), traceTimeout)
		defer cancel()
		trace, err := s.Trace(ctx, name)
		var body []byte
		if err == nil {
			body, err = json.Marshal(trace)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		reply(w, "application/json", body)
	}
}

func reply(w http.ResponseWriter, mediaType string, body []byte) {
	w.Header().Set("Content-Type", mediaType)
	_, _ = w.Write(body) // a client that has gone needs no answer
}
