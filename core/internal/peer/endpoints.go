package peer

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/peer/ports"
)

// Endpoints returns where other members may be able to dial this node.
func (m *Manager) Endpoints() (endpoints []string) {
	announced := m.ports.Announced()
	for _, l := range m.links.All() {
		endpoints = append(endpoints, ports.Locate(announced, l.ends().local)...)
	}
	slices.Sort(endpoints)
	endpoints = slices.Compact(endpoints)
	return endpoints[:min(len(endpoints), ports.MaxEndpoints)]
}

// Local is one of the node's sockets, as a link uses it.
type Local struct {
	Socket underlay.Socket
	// Source is its address on this machine.
	Source netip.Addr
	// Observed, if valid, is its address beyond any NAT, as the neighbour sees it.
	Observed netip.AddrPort
}

// ObservedAddrs returns the distinct ways in which links on UDP leave this machine.
// It leaves out backup links that are not needed, whose uplink a shortcut is not to use.
func (m *Manager) ObservedAddrs() []Local {
	var locals []Local
	links := m.links.All()
	for _, id := range slices.Sorted(maps.Keys(links)) {
		lead := links[id].lead()
		path := lead.lane.Path()
		if path == nil || lead.standby.Load() {
			continue
		}
		if local := (Local{path.Socket(), path.Source(), lead.told.Load().observed}); !slices.Contains(locals, local) {
			locals = append(locals, local)
		}
	}
	return locals
}

// LocalAddrs lists the machine's addresses, or none if it cannot.
func (m *Manager) LocalAddrs() []netip.Addr {
	addresses, _ := m.network.LocalAddrs()
	return addresses
}

// Underlay returns the addresses of peers and neighbours, which no route through
// the mesh may capture.
func (m *Manager) Underlay() (addresses []netip.Addr) {
	for _, l := range m.links.All() {
		for _, p := range l.paths() {
			addresses = append(addresses, p.conn.Remote().Addr())
			if path := p.lane.Path(); path != nil {
				addresses = append(addresses, path.Remote().Addr())
			}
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
