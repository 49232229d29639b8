package web

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/status"
)

const (
	maxNodeName  = 253
	maxTarget    = maxNodeName + len(".:65535/udp")
	traceTimeout = 10 * time.Second
	whyTimeout   = 20 * time.Second
)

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
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		replyJSON(w, trace)
	}
}

// whyHandler answers a client on another machine only for a member's bare name. Any
// other target has the node connect to it, which would lend that client the node's access.
func whyHandler(s Source) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		target := r.URL.Query().Get("target")
		if target == "" || len(target) > maxTarget {
			http.Error(w, "name a target, as in ?target=db:5432", http.StatusBadRequest)
			return
		}
		if !fromLoopback(r) && !slices.ContainsFunc(s.Members(), func(m status.Member) bool { return m.Name == strings.ToLower(target) }) {
			http.Error(w, `from another machine, ask only for a member's name, with no port; for other targets, run "plait why" on the node`, http.StatusForbidden)
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), whyTimeout)
		defer cancel()
		switch why, err := s.Why(ctx, target); {
		case err == nil:
			replyJSON(w, why)
		case ctx.Err() != nil:
			http.Error(w, fmt.Sprintf("the node found no answer within %v", whyTimeout), http.StatusGatewayTimeout)
		default:
			http.Error(w, err.Error(), http.StatusBadRequest)
		}
	}
}

func replyJSON[T status.Trace | status.Why](w http.ResponseWriter, answer T) {
	body, err := json.Marshal(answer)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	reply(w, "application/json", body)
}
