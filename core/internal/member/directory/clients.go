package directory

import (
	"net/netip"

	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

// Sender returns who a firewall is to take a source address of this member for. A
// gateway's client has neither the gateway's name nor its groups, nor has a host beyond an
// exit. The list of clients needs no grant from the CA, since it can only take rights away.
func (m *Member) Sender(source netip.Addr) *identity.Certificate {
	if m.client != nil && (iprange.Covers(m.Clients, source) || !m.Owns(source)) {
		return m.client
	}
	return m.Certificate
}

func (m *Member) parseClients(networks [][]byte) {
	for _, data := range first(networks, maxListed) {
		var network netip.Prefix
		if network.UnmarshalBinary(data) == nil && network.IsValid() {
			m.Clients = append(m.Clients, network)
		}
	}
	if len(m.Clients) > 0 || m.Certificate.Exit {
		m.client = &identity.Certificate{ID: m.Certificate.ID}
	}
}

func (m *Member) clientsRecord() (networks [][]byte) {
	for _, network := range m.Clients {
		data, _ := network.MarshalBinary() // it cannot fail
		networks = append(networks, data)
	}
	return networks
}
