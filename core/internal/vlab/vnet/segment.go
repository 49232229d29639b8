package vnet

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/internal/netem"
)

// Segment is a wire or a LAN. Each ordered pair of its hosts has conditions of its
// own; for a bottleneck that several destinations share, put a router behind a wire.
type Segment struct {
	// Directions are all of the segment's.
	Directions
	// Prefix holds the addresses of its ports.
	Prefix netip.Prefix

	network  *Network
	ports    []*Port
	lastHost netip.Addr
	// initial is for the directions that a later port adds.
	initial netem.Conditions
}

// Port is a host's interface on a segment.
type Port struct {
	// Name is eth0 for a host's first, and so on.
	Name string

	host    *Host
	segment *Segment
	// addresses has at least one. The first is the source where none is chosen.
	addresses      []netip.Addr
	directions     []*direction // to each other port
	received, sent uint64
}

// Wire joins two hosts.
func (n *Network) Wire(a, b Machine) *Segment { return n.LAN(a, b) }

// LAN joins any number of hosts. One with NATs on it serves as the internet.
func (n *Network) LAN(members ...Machine) *Segment {
	defer n.lock().Unlock()
	number := len(n.segments) + 1
	first := netip.AddrFrom4([4]byte{172, byte(16 + number>>8), byte(number), 0})
	s := &Segment{Prefix: netip.PrefixFrom(first, 24), network: n, lastHost: first}
	s.Directions = Directions{segment: s}
	n.segments = append(n.segments, s)
	for _, m := range members {
		s.join(m.host())
	}
	return s
}

// Between returns the first segment that joins two hosts, or nil.
func (n *Network) Between(a, b Machine) *Segment {
	defer n.lock().Unlock()
	return a.host().segmentTo(b.host())
}

func (h *Host) segmentTo(other *Host) *Segment {
	for _, p := range h.ports {
		if p.segment.find(other) != nil {
			return p.segment
		}
	}
	return nil
}

// Join adds a host.
func (s *Segment) Join(m Machine) *Port {
	defer s.network.lock().Unlock()
	return s.join(m.host())
}

func (s *Segment) join(h *Host) *Port {
	p := &Port{Name: fmt.Sprint("eth", len(h.ports)), host: h, segment: s, addresses: []netip.Addr{s.freeAddress()}}
	for _, other := range s.ports {
		p.connect(other)
		other.connect(p)
	}
	s.ports, h.ports = append(s.ports, p), append(h.ports, p)
	h.routes = append(h.routes, route{to: s.Prefix, port: p})
	return p
}

// Port returns a host's port.
func (s *Segment) Port(m Machine) *Port {
	defer s.network.lock().Unlock()
	return s.port(m.host())
}

func (s *Segment) port(h *Host) *Port {
	p := s.find(h)
	if p == nil {
		panic(fmt.Sprintf("vnet: %s is not on the segment %s", h.Name, s.name()))
	}
	return p
}

func (s *Segment) find(h *Host) *Port {
	for _, p := range s.ports {
		if p.host == h {
			return p
		}
	}
	return nil
}

func (s *Segment) name() string {
	if len(s.ports) > 3 {
		return s.Prefix.String()
	}
	var names []string
	for _, p := range s.ports {
		names = append(names, p.host.Name)
	}
	return strings.Join(names, "–")
}

// freeAddress goes round the prefix, so that an address is reused as late as can be.
func (s *Segment) freeAddress() netip.Addr {
	for range 256 {
		if s.lastHost = s.lastHost.Next(); !s.Prefix.Contains(s.lastHost.Next()) {
			s.lastHost = s.Prefix.Addr().Next()
		}
		if !slices.ContainsFunc(s.ports, func(p *Port) bool { return p.has(s.lastHost) }) {
			return s.lastHost
		}
	}
	panic("vnet: no address is left in " + s.Prefix.String())
}

func (p *Port) has(address netip.Addr) bool { return slices.Contains(p.addresses, address) }

// Address is the port's first.
func (p *Port) Address() netip.Addr {
	defer p.host.network.lock().Unlock()
	return p.addresses[0]
}

// AddAddress gives the port one more, as a floating address is.
func (p *Port) AddAddress() netip.Addr {
	defer p.host.network.lock().Unlock()
	p.addresses = append(p.addresses, p.segment.freeAddress())
	return p.addresses[len(p.addresses)-1]
}

// Roam replaces the port's first address. A NAT's outside port loses its mappings.
func (p *Port) Roam() {
	defer p.host.network.lock().Unlock()
	old := p.addresses[0]
	p.addresses[0] = p.segment.freeAddress()
	if nat := p.host.nat; nat != nil && nat.Outside == p {
		nat.forget()
	}
	p.host.network.notef("%s moves from %v to %v", p.host.Name, old, p.addresses[0])
}

// Bytes counts what has crossed the port, with Ethernet headers.
func (p *Port) Bytes() (received, sent uint64) {
	defer p.host.network.lock().Unlock()
	return p.received, p.sent
}
