package netif

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/service/netif/kernel"
	"github.com/plait-mesh/plait/internal/iprange"
)

// ResolverPort is where an exit answers its clients' name lookups, on its overlay addresses.
const ResolverPort = 7553

// maxShut bounds the networks that an exit keeps shut.
const maxShut = 1024

// isExit is never so of a node that uses one, which could only send its clients' packets back.
func (m mesh) isExit() bool { return m.self.Exit && m.Exit == nil }

// routesTo returns the host's routes to some of a subnet, and those to more than all of it.
func routesTo(subnet netip.Prefix, view kernel.View) (own, wider []kernel.Entry) {
	for _, route := range view.Routes {
		if route.Interface == "lo" || route.IsSingleIP() && slices.ContainsFunc(view.Addresses, func(a kernel.Entry) bool { return a.Addr() == route.Addr() }) {
			continue // it leads to no other host
		}
		onLink := slices.ContainsFunc(view.Addresses, func(a kernel.Entry) bool { return a.Masked() == route.Prefix })
		if iprange.Within(route.Prefix, subnet) || onLink && route.Overlaps(subnet) {
			own = append(own, route)
		} else if route.Overlaps(subnet) {
			wider = append(wider, route)
		}
	}
	return own, wider
}

// wayOut returns the default routes of an IP version, or the halves that stand for them.
func wayOut(ipv6 bool, view kernel.View) []kernel.Entry {
	return slices.DeleteFunc(slices.Clone(view.Routes), func(route kernel.Entry) bool {
		return route.Dead || route.Addr().Is6() != ipv6 || route.Bits() > 1 && (!ipv6 || route.Bits() > 3)
	})
}

// shut returns what an exit opens to nobody: all that is private, and all that the
// machine has an address in or a route of its own to.
func shut(view kernel.View) []netip.Prefix {
	const shortestOwn = 8
	networks := slices.Concat(iprange.Private, prefixesOf(view.Addresses))
	for _, address := range view.Dormant {
		networks = append(networks, iprange.Host(address))
	}
	for _, route := range view.Routes {
		if route.Bits() >= shortestOwn {
			networks = append(networks, route.Prefix)
		}
	}
	return iprange.Subtract(networks, nil)
}

// serve sets the host up for the node's own subnets, and for its exit.
func (d *desire) serve() {
	f, m := &d.Filter, d.mesh
	for _, network := range m.Hosted {
		d.route(network)
		d.Unreachable = append(d.Unreachable, network)
	}
	f.Subnets, f.Masquerade = m.self.Subnets, m.Masquerade && len(m.self.Subnets) > 0
	for _, subnet := range m.self.Subnets {
		if own, _ := routesTo(subnet, d.view); len(own) == 0 && slices.Contains(m.routed, subnet) {
			f.Lost = append(f.Lost, subnet)
		}
		d.ForwardIPv4 = d.ForwardIPv4 || m.Masquerade && subnet.Addr().Is4()
		d.ForwardIPv6 = d.ForwardIPv6 || m.Masquerade && subnet.Addr().Is6()
	}
	if !m.isExit() {
		return
	}
	if networks := shut(d.view); len(networks) <= maxShut {
		f.Shut, f.ResolverPort = networks, ResolverPort
		for _, own := range m.self.Addresses {
			d.ForwardIPv4 = d.ForwardIPv4 || own.Addr().Is4()
			d.ForwardIPv6 = d.ForwardIPv6 || own.Addr().Is6() && len(wayOut(true, d.view)) > 0
		}
	}
}

// service is what a pass has left the node able to do for others.
type service struct {
	directory.Router
	// shut is nil unless it is an exit.
	shut []netip.Prefix
	// routed is the next value of [mesh.routed].
	routed   []netip.Prefix
	warnings []string
}

// judge looks at the host after a pass. forwards tells of an interface, or of the node's own for "".
func (m mesh) judge(view kernel.View, filtered bool, forwards func(device string, ipv6 bool) bool) service {
	s := service{Router: directory.Router{Priority: m.Priority}}
	// usable says why none of some routes can take members' packets.
	usable := func(routes []kernel.Entry, ipv6 bool) (why string) {
		why = "this machine has no route there"
		for _, route := range routes {
			switch {
			case route.Dead && route.Interface != "":
				why = route.Interface + " has no carrier"
			case route.Dead:
			case !forwards("", ipv6) || route.Interface != "" && !forwards(route.Interface, ipv6):
				return forwardingOff(ipv6, m.Masquerade || m.isExit())
			default:
				return ""
			}
		}
		return why
	}
	for _, subnet := range m.self.Subnets {
		routes, wider := routesTo(subnet, view)
		if len(routes) > 0 || slices.Contains(m.routed, subnet) {
			s.routed = append(s.routed, subnet)
		} else {
			routes = wider
		}
		why := usable(routes, subnet.Addr().Is6())
		if why == "" && m.Masquerade && !filtered {
			why = "masquerading needs nftables"
		}
		switch {
		case slices.ContainsFunc(m.Hosted, subnet.Overlaps) || !slices.Contains(s.routed, subnet) && hasLoneAddress(subnet, view):
		case why != "":
			s.Withdrawn = append(s.Withdrawn, subnet)
			if len(s.warnings) < maxNamed {
				s.warnings = append(s.warnings, fmt.Sprintf("subnet %s is withdrawn: %s", subnet, why))
			}
		case !slices.Contains(s.routed, subnet):
			s.Indirect = append(s.Indirect, subnet)
		}
	}
	if m.Masquerade && len(m.self.Subnets) == 0 {
		s.warnings = append(s.warnings, `subnets.masquerade does nothing, as the certificate grants no subnet; "plait ca renew --subnet" adds one`)
	}
	if !m.self.Exit {
		return s
	}
	var why string
	networks := shut(view)
	switch {
	case !m.isExit():
		why = "it uses one itself"
	case !filtered:
		why = "that needs nftables"
	case len(networks) > maxShut:
		why = fmt.Sprintf("the machine has more than %d networks to keep shut", maxShut)
	default:
		why = usable(wayOut(false, view), false)
		s.ExitIPv4, s.ExitIPv6, s.shut = why == "", usable(wayOut(true, view), true) == "", networks
	}
	if !s.ExitIPv4 && !s.ExitIPv6 {
		s.warnings = append(s.warnings, "this node is no exit to the internet: "+why)
	}
	return s
}

// hasLoneAddress reports whether a subnet may stand for addresses of the machine itself, which need no route.
func hasLoneAddress(subnet netip.Prefix, view kernel.View) bool {
	return slices.ContainsFunc(view.Addresses, func(a kernel.Entry) bool {
		return subnet.Contains(a.Addr()) && (a.IsSingleIP() || a.Interface == "lo")
	})
}

func forwardingOff(ipv6, tried bool) string {
	setting := "net.ipv4.ip_forward"
	if ipv6 {
		setting = "net.ipv6.conf.all.forwarding"
	}
	if tried {
		return fmt.Sprintf(`IP forwarding is off; run "sysctl %s=1"`, setting)
	}
	return fmt.Sprintf(`IP forwarding is off; set subnets.masquerade, or run "sysctl %s=1"`, setting)
}

// judgeWithoutKernel is for a node with no TUN device. One on a stand-in host serves all.
func (m mesh) judgeWithoutKernel(standIn bool) service {
	s := service{Router: directory.Router{Priority: m.Priority}}
	if standIn {
		if m.isExit() {
			s.ExitIPv4, s.ExitIPv6, s.shut = true, true, iprange.Private
		}
		return s
	}
	for _, subnet := range m.self.Subnets {
		if !slices.ContainsFunc(m.Hosted, subnet.Overlaps) {
			s.Withdrawn = append(s.Withdrawn, subnet)
			s.warnings = append(s.warnings, fmt.Sprintf(`the certificate grants subnet %s, but only interface.mode "tun" can route to it`, subnet))
		}
	}
	if m.self.Exit {
		s.warnings = append(s.warnings, `the certificate grants an exit, but only interface.mode "tun" can be one`)
	}
	return s
}
