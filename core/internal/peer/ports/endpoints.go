package ports

import (
	"net"
	"net/netip"
	"slices"
)

// MaxEndpoints is how many of one node's are used.
const MaxEndpoints = 8

const maxEndpointSize = 260

// SetAdvertise sets the endpoints that the node cannot see for itself.
func (s *Set) SetAdvertise(endpoints []string) {
	s.mu.Lock()
	s.advertise = endpoints
	s.mu.Unlock()
	s.Changed.Notify()
}

// Announced is where the node accepts links, with wildcards left as they are.
func (s *Set) Announced() []string {
	s.mu.Lock()
	endpoints := slices.Clone(s.advertise)
	s.mu.Unlock()
	for _, bound := range s.Listening() {
		endpoints = append(endpoints, bound.String())
	}
	return endpoints
}

// Locate puts the address that a node has on some link in place of the wildcards
// in its endpoints, and leaves out those that make no sense from there.
func Locate(endpoints []string, at netip.Addr) (located []string) {
	for _, endpoint := range endpoints[:min(len(endpoints), MaxEndpoints)] {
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
