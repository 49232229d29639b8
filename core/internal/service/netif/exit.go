package netif

import (
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/service/netif/kernel"
	"github.com/plait-mesh/plait/internal/iprange"
)

// maxDirect bounds the networks that a node which uses an exit leaves alone.
const maxDirect = 256

// useExit sends all to the exit that is neither the mesh's nor the machine's own.
func (d *desire) useExit() {
	if d.mesh.Exit == nil {
		return
	}
	own := d.ownNetworks()
	granted := slices.Concat(d.mesh.self.Subnets, d.mesh.Admit)
	// Whatever the filter says, the kernel must find its gateways where they are.
	direct := slices.Concat(own, granted)
	for _, gateway := range d.view.Gateways {
		direct = append(direct, iprange.Host(gateway))
	}
	d.Exit = &kernel.Exit{Defaults: slices.Clone(d.mesh.exits), Direct: iprange.Subtract(direct, nil)}
	if d.mesh.Exit.LAN {
		granted = append(granted, own...)
	}
	d.Filter.Confined, d.Filter.Reachable = true, iprange.Subtract(granted, nil)
	for _, resolver := range underlay.ExitResolvers {
		if iprange.Covers(d.mesh.exits, resolver.Addr()) {
			d.Tunnelled = append(d.Tunnelled, resolver.Addr())
		}
	}
}

// ownNetworks returns those that the machine is on, and the private ones that it has routes
// to. A network that hands out addresses and routes so cannot claim much of the internet.
func (d *desire) ownNetworks() []netip.Prefix {
	const widestPublicIPv4, widestPublicIPv6 = 16, 48
	var own []netip.Prefix
	for _, address := range d.view.Addresses {
		network := address.Masked()
		if iprange.WithinAny(network, iprange.Private) || network.Bits() >= widestPublicIPv6 || network.Addr().Is4() && network.Bits() >= widestPublicIPv4 {
			own = append(own, network)
		}
	}
	for _, route := range d.view.Routes {
		// An address from DHCPv6 does not tell its network.
		onLink := route.Addr().Is6() && route.Bits() >= 64 && slices.ContainsFunc(d.view.Addresses, func(a kernel.Entry) bool { return route.Contains(a.Addr()) })
		if onLink || iprange.WithinAny(route.Prefix, iprange.Private) {
			own = append(own, route.Prefix)
		}
	}
	if own = iprange.Subtract(own, nil); len(own) > maxDirect {
		d.report.Warn("this machine has %d networks of its own, and only %d stay in reach beside the exit", len(own), maxDirect)
		own = own[:maxDirect]
	}
	return append(own, iprange.LinkScope...)
}
