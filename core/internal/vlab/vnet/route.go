package vnet

import (
	"fmt"
	"net/netip"
	"slices"
)

// route leads to a port, to the device, or with neither to the host itself.
type route struct {
	to      netip.Prefix
	port    *Port
	gateway *Port // nil if the destination is on the port's segment
	device  *packetDevice
	source  netip.Addr // if valid, in place of the interface's first address
}

func (r route) mtu() int {
	if r.device != nil {
		return r.device.mtu
	}
	return WireMTU
}

func (r route) sourceFor(to netip.Addr) netip.Addr {
	switch {
	case r.source.IsValid():
		return r.source
	case r.port != nil:
		return r.port.addresses[0]
	case r.device != nil:
		return r.device.address.Addr()
	}
	return to
}

// lookUp takes the longest prefix. Among equals it takes the first, unless a later
// one leaves by the port that has the source address.
func (h *Host) lookUp(to, from netip.Addr) (best route, found bool) {
	if h.owns(to) {
		return route{}, true
	}
	for i := range h.routes {
		r := &h.routes[i]
		if r.to.Contains(to) && (r.to.Bits() > best.to.Bits() || r.to.Bits() == best.to.Bits() && r.port.has(from) && !best.port.has(from)) {
			best = *r
		}
	}
	if h.device != nil {
		consider := func(prefix netip.Prefix) {
			if prefix.Contains(to) && prefix.Bits() > best.to.Bits() {
				best = route{to: prefix, device: h.device}
			}
		}
		consider(h.device.address)
		for _, prefix := range h.meshed {
			consider(prefix)
		}
	}
	return best, best.to.IsValid()
}

// Route sends a prefix to a router's port, on a segment that this host is on too.
func (h *Host) Route(to netip.Prefix, router *Port) {
	defer h.network.lock().Unlock()
	h.routes = append(h.routes, route{to: to, port: router.segment.port(h), gateway: router})
}

// Gateway adds a default route.
func (h *Host) Gateway(router *Port) { h.Route(netip.PrefixFrom(netip.IPv4Unspecified(), 0), router) }

// RouteToDevice sends a prefix to the host's device, whenever it has one. The
// device's own network needs no such route.
func (h *Host) RouteToDevice(to netip.Prefix) {
	defer h.network.lock().Unlock()
	h.meshed = append(h.meshed, to)
}

// Bare returns a new address of the last host, which the first reaches by way of
// those between, with no VPN. It is for the control of an experiment. No process
// learns of the address, so nodes gain no path by it.
func (n *Network) Bare(path ...Machine) netip.Addr {
	defer n.lock().Unlock()
	back := slices.Clone(path)
	slices.Reverse(back)
	near, far := n.alias(path[0].host()), n.alias(back[0].host())
	routeAlong(path, near, far)
	routeAlong(back, far, near)
	return far
}

func (n *Network) alias(h *Host) netip.Addr {
	n.aliases++
	address := netip.AddrFrom4([4]byte{198, 18, byte(n.aliases >> 8), byte(n.aliases)})
	h.aliases = append(h.aliases, address)
	return address
}

func routeAlong(path []Machine, from, to netip.Addr) {
	for i := range len(path) - 1 {
		h, next := path[i].host(), path[i+1].host()
		s := h.segmentTo(next)
		if s == nil {
			panic(fmt.Sprintf("vnet: no segment joins %s and %s", h.Name, next.Name))
		}
		h.routes = append(h.routes, route{to: netip.PrefixFrom(to, 32), port: s.port(h), gateway: s.port(next), source: from})
	}
}

// AddLoopback gives the host an address on none of its interfaces, to which nothing routes.
func (h *Host) AddLoopback(address netip.Addr) {
	defer h.network.lock().Unlock()
	h.aliases = append(h.aliases, address)
}
