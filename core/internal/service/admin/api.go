// Package admin answers the plait command, by HTTP on a Unix socket.
//
// Each answer is JSON, mostly in a type of package status; a recording is a stream of
// it. A failure has the status 422 and its message as plain text.
package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"github.com/plait-mesh/plait/core/internal/service/web"
	"github.com/plait-mesh/plait/core/status"
)

const maxUpload = 1 << 20

// Node is what the socket gives access to.
type Node interface {
	web.Source
	Gateway
	Inspect(ctx context.Context, strategy string) (status.Inspection, error)
	// Record writes a recording of a strategy, until that or ctx ends.
	Record(ctx context.Context, strategy string, to io.Writer) error
	Ping(ctx context.Context, name string) (status.Hop, error)
	// Load takes a revocation list.
	Load(list []byte) (status.Loaded, error)
	Revoked() []status.Revoked
	Signed() Signed
	LoadPolicy(signed []byte) (status.Policy, error)
	// ConfigFiles are all that the running config was read from.
	ConfigFiles() []string
}

// Signed is all that the node holds of what CAs have signed, in DER, for "plait ca recover".
type Signed struct {
	Version      int          `json:"version"`
	Certificates [][]byte     `json:"certificates"`
	Lists        []SignedList `json:"lists"`
}

// SignedList is a revocation list.
type SignedList struct {
	CRL []byte `json:"crl"`
}

// Reload reads the node's config again.
type Reload func(ctx context.Context, dryRun bool) (status.Reload, error)

func routes(node Node, reload Reload) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", show(node.Status))
	mux.Handle("GET /v1/peers", show(node.Peers))
	mux.Handle("GET /v1/routes", show(node.Routes))
	mux.Handle("GET /v1/actors", show(node.Actors))
	mux.Handle("GET /v1/revoked", show(node.Revoked))
	mux.Handle("GET /v1/signed", show(node.Signed))
	mux.Handle("GET /v1/files", show(node.ConfigFiles))
	mux.Handle("GET /v1/inspect", byName(node.Inspect))
	mux.Handle("GET /v1/members", show(node.Members))
	mux.Handle("GET /v1/why", byName(node.Why))
	mux.Handle("GET /v1/ping", byName(node.Ping))
	mux.Handle("GET /v1/trace", byName(node.Trace))
	mux.HandleFunc("GET /v1/topology", func(w http.ResponseWriter, _ *http.Request) {
		_ = node.Topology().WriteNetJSON(w) // fails only if the client has gone
	})
	mux.Handle("POST /v1/reload", answer(func(r *http.Request) (status.Reload, error) {
		return reload(r.Context(), r.URL.Query().Get("dry_run") == "true")
	}))
	mux.Handle("POST /v1/record", record(node))
	mux.Handle("POST /v1/revocations", upload("a revocation list", node.Load))
	mux.Handle("GET /v1/policy", show(node.Policy))
	mux.Handle("POST /v1/policy", upload("a policy", node.LoadPolicy))
	gatewayRoutes(mux, node)
	return mux
}

func show[T any](get func() T) http.Handler {
	return answer(func(*http.Request) (T, error) { return get(), nil })
}

func upload[T any](what string, load func([]byte) (T, error)) http.Handler {
	return answer(func(r *http.Request) (none T, err error) {
		data, err := io.ReadAll(http.MaxBytesReader(nil, r.Body, maxUpload))
		if err != nil {
			return none, fmt.Errorf("%s has at most %d MiB: %w", what, maxUpload>>20, err)
		}
		return load(data)
	})
}

func byName[T any](get func(context.Context, string) (T, error)) http.Handler {
	return answer(func(r *http.Request) (T, error) { return get(r.Context(), r.URL.Query().Get("name")) })
}

func answer[T any](work func(*http.Request) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		result, err := work(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(result) // fails only if the client has gone
	})
}
