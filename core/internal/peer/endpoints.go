package peer

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/routing"
)

const maxEndpointSize = 260

// SetAdvertise sets the endpoints that the node cannot see for itself.
func (m *Manager) SetAdvertise(endpoints []string) {
	m.mu.Lock()
	m.advertise = endpoints
	m.mu.Unlock()
	m.changed()
}

// announced is where the node accepts links, with wildcards left as they are.
func (m *Manager) announced() []string {
	m.mu.Lock()
	endpoints := slices.Clone(m.advertise)
	m.mu.Unlock()
	for _, bound := range m.Listening() {
		endpoints = append(endpoints, bound.String())
	}
	return endpoints
}

// locate puts the address that a node has on some link in place of the wildcards
// in its endpoints, and leaves out those that make no sense from there.
func locate(endpoints []string, at netip.Addr) (located []string) {
	for _, endpoint := range endpoints[:min(len(endpoints), maxEndpoints)] {
		if _, _, err := net.SplitHostPort(endpoint); err != nil || len(endpoint) > maxEndpointSize {
			continue
		}
		switch literal, _ := netip.ParseAddrPort(endpoint); {
		case literal.Addr().IsLoopback() && !at.IsLoopback(), literal.Addr() == netip.IPv4Unspecified() && !at.Is4():
		case literal.Addr().IsUnspecified():
			located = append(located, netip.AddrPortFrom(at.WithZone(""), literal.Port()).String())
		default:
			located = append(located, endpoint)
		}
	}
	return located
}

// Endpoints returns where other members may be able to dial this node.
func (m *Manager) Endpoints() (endpoints []string) {
	announced := m.announced()
	for _, l := range m.links.All() {
		endpoints = append(endpoints, locate(announced, l.conn.Local().Addr())...)
	}
	slices.Sort(endpoints)
	endpoints = slices.Compact(endpoints)
	return endpoints[:min(len(endpoints), maxEndpoints)]
}

// Costs returns the round trip of each link that topics may use.
func (m *Manager) Costs() map[routing.NodeID]time.Duration {
	costs := map[routing.NodeID]time.Duration{}
	for id, l := range m.links.All() {
		if s := l.state(); s.ready {
			costs[id] = s.cost.Truncate(time.Microsecond)
		}
	}
	return costs
}

// ObservedAddrs returns the sockets that links use, and the addresses that they
// have: on this machine, and beyond any NAT as the neighbours see them.
func (m *Manager) ObservedAddrs() (sockets []underlay.Socket, addresses []netip.AddrPort) {
	for _, l := range m.links.All() {
		path := l.lane.Path()
		if path == nil {
			continue
		}
		if !slices.Contains(sockets, path.Socket()) {
			sockets = append(sockets, path.Socket())
		}
		for _, address := range []netip.AddrPort{l.state().observed, netip.AddrPortFrom(path.Source(), path.Socket().Address().Port())} {
			if address.IsValid() && !slices.Contains(addresses, address) {
				addresses = append(addresses, address)
			}
		}
	}
	return sockets, addresses
}

// Underlay returns the addresses of peers and neighbours, which no route through
// the mesh may capture.
func (m *Manager) Underlay() (addresses []netip.Addr) {
	for _, l := range m.links.All() {
		addresses = append(addresses, l.conn.Remote().Addr())
		if path := l.lane.Path(); path != nil {
			addresses = append(addresses, path.Remote().Addr())
		}
	}
	for _, d := range m.dialers.All() {
		d.mu.Lock()
		for _, address := range d.resolved {
			addresses = append(addresses, address.Addr())
		}
		d.mu.Unlock()
	}
	return addresses
}
