package admin

import (
	"encoding/json"
	"net/http"

	"github.com/plait-mesh/plait/core/internal/service/wireguard"
	"github.com/plait-mesh/plait/core/status"
)

// Gateway is the part of a [Node] that has WireGuard clients.
type Gateway interface {
	AddClient(wireguard.Request) (status.WireGuardProfile, error)
	RemoveClient(name string) (status.WireGuardClient, error)
	Clients() ([]status.WireGuardClient, error)
}

func gatewayRoutes(mux *http.ServeMux, node Gateway) {
	mux.Handle("GET /v1/wireguard", answer(func(*http.Request) ([]status.WireGuardClient, error) { return node.Clients() }))
	mux.Handle("POST /v1/wireguard/add", upload("a request", func(body []byte) (status.WireGuardProfile, error) {
		var request wireguard.Request
		if err := json.Unmarshal(body, &request); err != nil {
			return status.WireGuardProfile{}, err
		}
		return node.AddClient(request)
	}))
	mux.Handle("POST /v1/wireguard/remove", upload("a name", func(name []byte) (status.WireGuardClient, error) { return node.RemoveClient(string(name)) }))
}
