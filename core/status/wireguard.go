package status

import (
	"net/netip"
	"time"
)

// WireGuardClient is one row of "plait wireguard list".
type WireGuardClient struct {
	Name      string       `json:"name"`
	Addresses []netip.Addr `json:"addresses"`
	// PublicKey is in base64.
	PublicKey string    `json:"public_key"`
	Added     time.Time `json:"added"`
	// Served is false for a client that has been removed, or has no address in the gateway's network.
	Served bool `json:"served"`
	// Endpoint is where it was last heard from, and empty if it never was.
	Endpoint netip.AddrPort `json:"endpoint"`
	// The rest count from when the gateway began to listen. LastHandshake is nil before the first.
	LastHandshake *time.Time `json:"last_handshake"`
	ReceivedBytes uint64     `json:"received_bytes"`
	SentBytes     uint64     `json:"sent_bytes"`
}

// WireGuardProfile is what a client's file says, but for its private key.
type WireGuardProfile struct {
	Name      string       `json:"name"`
	Addresses []netip.Addr `json:"addresses"`
	// DNS has name servers, and then the domain to search. It may be empty.
	DNS []string `json:"dns"`
	MTU int      `json:"mtu"`
	// GatewayKey is the gateway's public key, in base64.
	GatewayKey string         `json:"gateway_key"`
	Endpoint   string         `json:"endpoint"`
	AllowedIPs []netip.Prefix `json:"allowed_ips"`
	Warnings   []string       `json:"warnings"`
}
