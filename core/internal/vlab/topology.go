package vlab

import (
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
)

// Host is a machine that can ping and stream.
type Host struct {
	*vnet.Host
	lab *Lab
}

// Host adds a machine that runs no node, such as a router or a printer.
func (l *Lab) Host(name string) *Host { return &Host{l.Network.Host(name), l} }

// Machine is a [Host] or a [Node].
type Machine interface {
	vnet.Machine
	machine() *Host
}

func (h *Host) machine() *Host { return h }

// Link wires two nodes, and has the first dial the second.
func (l *Lab) Link(a, b *Node) *vnet.Segment {
	wire := l.Wire(a, b)
	a.DialAt(b.Credentials.Certificate.Name, Endpoint(wire.Port(b).Address()))
	return wire
}

// Line makes nodes, and links each to the next.
func (l *Lab) Line(names ...string) (line []*Node) {
	l.Helper()
	for i, name := range names {
		if line = append(line, l.Node(name)); i > 0 {
			l.Link(line[i-1], line[i])
		}
	}
	return line
}

// Ring is a [Lab.Line] whose last node is linked to the first.
func (l *Lab) Ring(names ...string) []*Node {
	l.Helper()
	ring := l.Line(names...)
	l.Link(ring[len(ring)-1], ring[0])
	return ring
}

// Homes is two nodes behind a NAT each, and a public one that both dial.
type Homes struct {
	A, B, Hub  *Node
	NATA, NATB *vnet.NAT
	Internet   *vnet.Segment
}

// Homes makes the nodes "a", "b" and "hub".
func (l *Lab) Homes(mapping vnet.Mapping) Homes {
	l.Helper()
	h := Homes{A: l.Node("a"), B: l.Node("b"), Hub: l.Node("hub")}
	h.Internet = l.LAN(h.Hub)
	h.NATA, h.NATB = l.NAT(mapping, h.Internet, h.A), l.NAT(mapping, h.Internet, h.B)
	h.A.Dial(h.Hub)
	h.B.Dial(h.Hub)
	return h
}

// Start starts the three, and waits for their links.
func (h Homes) Start() Homes {
	l := h.Hub.lab
	l.Helper()
	l.Start(h.Hub, h.A, h.B)
	l.AwaitLinks(h.Hub, h.A, h.B)
	return h
}

// DirectPath is the way from one NAT to the other, and back.
func (h Homes) DirectPath() vnet.Directions { return h.Internet.Between(h.NATA, h.NATB) }

// Direct reports whether both ends use a shortcut.
func (h Homes) Direct() bool { return h.A.RouteTo(h.B).Shortcut && h.B.RouteTo(h.A).Shortcut }

// Relayed reports whether neither end uses a shortcut.
func (h Homes) Relayed() bool { return !h.A.RouteTo(h.B).Shortcut && !h.B.RouteTo(h.A).Shortcut }

// Endpoint is the default port at an address.
func Endpoint(address netip.Addr) string {
	return netip.AddrPortFrom(address, config.DefaultPort).String()
}

// Dial adds a peer to the config: at its address on a segment that joins the two,
// or else at its first.
func (n *Node) Dial(peer *Node) {
	port := peer.Ports()[0]
	if shared := n.lab.Between(n, peer); shared != nil {
		port = shared.Port(peer)
	}
	n.DialAt(peer.Credentials.Certificate.Name, Endpoint(port.Address()))
}

// DialAt adds a peer to the config, in place of any with that name.
func (n *Node) DialAt(name, address string) {
	n.Forget(name)
	n.Config.Peers = append(n.Config.Peers, config.Peer{Name: name, Address: address})
}

// Forget removes a peer from the config.
func (n *Node) Forget(name string) {
	n.Config.Peers = slices.DeleteFunc(n.Config.Peers, func(p config.Peer) bool { return p.Name == name })
}
