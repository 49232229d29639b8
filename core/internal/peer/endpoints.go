package peer

import (
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/peer/ports"
	"github.com/plait-mesh/plait/core/routing"
)

// Endpoints returns where other members may be able to dial this node.
func (m *Manager) Endpoints() (endpoints []string) {
	announced := m.ports.Announced()
	for _, l := range m.links.All() {
		endpoints = append(endpoints, ports.Locate(announced, l.conn.Local().Addr())...)
	}
	slices.Sort(endpoints)
	endpoints = slices.Compact(endpoints)
	return endpoints[:min(len(endpoints), ports.MaxEndpoints)]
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
		for _, address := range []netip.AddrPort{l.told.Load().observed, netip.AddrPortFrom(path.Source(), path.Socket().Address().Port())} {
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
