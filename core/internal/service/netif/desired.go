package netif

import (
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/service/netif/kernel"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

// maxNamed bounds the warnings of each kind.
const maxNamed = 8

// Settings are the part of the config that the host's state depends on.
type Settings struct {
	config.Subnets
	// Exit is nil unless the node uses one.
	Exit *config.Exit
	// Hosted are networks in the node's subnets whose hosts are behind the daemon itself.
	Hosted []netip.Prefix
	// Groups are the multicast groups that the mesh carries.
	Groups []netip.Prefix
}

// mesh is all that the node itself puts into the host's state.
type mesh struct {
	Settings
	self *identity.Certificate
	// members are the others, in reach or not, and served the subnets that have a router in reach.
	members  []*identity.Certificate
	served   []netip.Prefix
	declined []netip.Prefix
	// exits has all of each IP version that has one in reach.
	exits []netip.Prefix
	// routed are the node's own subnets that the kernel has at some time had a route to.
	routed []netip.Prefix
	// underlay are the addresses in members' subnets that links run to.
	underlay []netip.Addr
	// ports accept links, and dialers have lately tried them from a member's subnet.
	ports   []uint16
	dialers []netip.Addr
}

// subnetsOf lists the members' subnets, each once.
func subnetsOf(members []*identity.Certificate) (subnets []netip.Prefix) {
	for _, c := range members {
		subnets = append(subnets, c.Subnets...)
	}
	return iprange.Distinct(subnets)
}

// desire returns the state that a host should have, and reports what it cannot have.
func (m mesh) desire(view kernel.View, r *kernel.Report) kernel.State {
	d := desire{mesh: m, view: view, report: r, said: map[string]int{}}
	d.spared = spared{declined: m.declined, preferred: m.Prefer, gateways: view.Gateways, own: m.self.Subnets, underlay: m.underlay}
	for _, address := range view.Addresses {
		d.local = append(d.local, address.Masked())
	}
	d.overlay()
	d.subnets()
	if !m.Fallback {
		d.absentSubnets()
	}
	d.newcomers()
	d.groups()
	d.filter()
	d.serve()
	d.useExit()
	d.Routes, d.Unreachable = iprange.Distinct(d.Routes), iprange.Distinct(d.Unreachable)
	return d.State
}

// desire is a state in the making.
type desire struct {
	kernel.State
	spared
	mesh   mesh
	view   kernel.View
	report *kernel.Report
	said   map[string]int // by format
}

func (d *desire) say(add func(string, ...any), format string, args ...any) {
	if d.said[format]++; d.said[format] <= maxNamed {
		add(format, args...)
	}
}

// rivals returns the host's routes that beat ours to a prefix, or to part of it.
func (d *desire) rivals(prefix netip.Prefix) (found []kernel.Entry) {
	for _, route := range d.view.Routes {
		if iprange.Within(route.Prefix, prefix) {
			found = append(found, route)
		}
	}
	return found
}

func prefixesOf(entries []kernel.Entry) (prefixes []netip.Prefix) {
	for _, entry := range entries {
		prefixes = append(prefixes, entry.Masked())
	}
	return prefixes
}

// route sends a prefix into the tunnel, unless the host has a route for that very
// prefix. It reports whether any of its addresses will then go there.
func (d *desire) route(prefix netip.Prefix) bool {
	taken := prefixesOf(d.rivals(prefix))
	if !slices.Contains(taken, prefix) {
		d.Routes = append(d.Routes, prefix)
	}
	for _, own := range d.mesh.self.Addresses {
		taken = append(taken, iprange.Host(own.Addr()))
	}
	left := iprange.Subtract([]netip.Prefix{prefix}, append(taken, d.local...))
	if len(left) == 0 {
		return false
	}
	// The first address of a network may be an anycast address of the machine.
	widest := slices.MinFunc(left, func(a, b netip.Prefix) int { return a.Bits() - b.Bits() })
	if sample := widest.Addr().Next(); widest.Contains(sample) {
		d.Tunnelled = append(d.Tunnelled, sample)
	} else {
		d.Tunnelled = append(d.Tunnelled, widest.Addr())
	}
	return true
}

// overlay routes the node's own networks. Where the host has other uses for them,
// each member there gets a route of its own, and the rest is left to the host.
func (d *desire) overlay() {
	for _, own := range d.mesh.self.Addresses {
		network := own.Masked()
		d.route(network)
		d.Unreachable = append(d.Unreachable, network)
		rivals := d.rivals(network)
		for _, address := range d.view.Addresses {
			if address.Addr() == own.Addr() {
				d.Filter.Twins = append(d.Filter.Twins, address.Interface)
				d.say(d.report.Fault, "interface %s has this node's overlay address %s too, so it is open to that network; give one of them another address", address.Interface, own.Addr())
			}
			// Another mesh's routes to its members go unnamed, as its network stands for them.
			if address.Overlaps(network) {
				rivals = slices.DeleteFunc(rivals, func(route kernel.Entry) bool {
					return route.Interface == address.Interface && iprange.Within(route.Prefix, address.Masked())
				})
				rivals = append(rivals, address)
			}
		}
		for _, rival := range rivals {
			d.say(d.report.Warn, "this machine has %s, which overlaps the overlay network %s; members' traffic stays in the tunnel, so hosts there may be out of reach", rival, network)
		}
		d.pinMembers(network, prefixesOf(rivals))
	}
}

func (d *desire) pinMembers(network netip.Prefix, contested []netip.Prefix) {
	pinned := 0
	for _, c := range d.mesh.members {
		for _, theirs := range c.Addresses {
			address, host := theirs.Addr(), iprange.Host(theirs.Addr())
			if !network.Contains(address) || !iprange.Covers(contested, address) {
				continue
			}
			local := slices.IndexFunc(d.view.Addresses, func(e kernel.Entry) bool { return e.Addr() == address })
			switch rivals := d.rivals(host); {
			case local >= 0:
				d.say(d.report.Fault, "traffic for %s cannot take the tunnel, as interface %s has its address %s; give one of them another", c.Name, d.view.Addresses[local].Interface, address)
			case len(rivals) > 0:
				d.say(d.report.Fault, "traffic for %s does not take the tunnel, as this machine has a route to %s; remove that", c.Name, rivals[0])
			case pinned == maxRoutes:
				d.report.Fault("more than %d members need a route of their own in %s, and the rest get none", maxRoutes, network)
				return
			default:
				pinned++
				d.Routes, d.Unreachable, d.Tunnelled = append(d.Routes, host), append(d.Unreachable, host), append(d.Tunnelled, address)
			}
		}
	}
}

// subnets routes those that have a router in reach.
func (d *desire) subnets() {
	parts, warnings := plan(d.mesh.served, d.spared)
	d.report.Warnings = append(d.report.Warnings, warnings...)
	d.Unreachable = append(d.Unreachable, parts...)
	var tunnelled []netip.Prefix
	var rivals []kernel.Entry
	for _, part := range parts {
		if d.route(part) {
			tunnelled = append(tunnelled, part)
		}
		rivals = append(rivals, slices.DeleteFunc(d.rivals(part), func(route kernel.Entry) bool { return d.isLocal(route.Prefix) })...)
	}
	for _, subnet := range d.mesh.served {
		switch i := slices.IndexFunc(rivals, func(route kernel.Entry) bool { return iprange.Within(route.Prefix, subnet) }); {
		case i < 0:
		case slices.ContainsFunc(tunnelled, func(part netip.Prefix) bool { return iprange.Within(part, subnet) }):
			d.say(d.report.Warn, "part of subnet %s does not take the tunnel, as this machine has a route to %s; remove that, or decline its prefix", subnet, rivals[i])
		default:
			d.say(d.report.Fault, "subnet %s does not take the tunnel, as this machine has a route to %s; remove that, or decline the subnet", subnet, rivals[i])
		}
	}
}

// absentSubnets closes those that have none. One inside a routed subnet is left to that one's router.
func (d *desire) absentSubnets() {
	routed, absent := slices.Clone(d.Unreachable), map[netip.Prefix]bool{}
	for _, c := range d.mesh.members {
		for _, subnet := range c.Subnets {
			if absent[subnet] || slices.Contains(d.mesh.served, subnet) {
				continue
			}
			absent[subnet] = true
			parts, _ := plan([]netip.Prefix{subnet}, d.spared)
			parts = slices.DeleteFunc(parts, func(part netip.Prefix) bool {
				return slices.ContainsFunc(routed, func(route netip.Prefix) bool { return iprange.Within(part, route) })
			})
			if len(d.Unreachable)+len(parts) > len(routed)+maxRoutes {
				d.report.Fault("subnets with no router in reach need more than %d routes, so %s takes the machine's own; decline some", maxRoutes, subnet)
				return
			}
			if d.Unreachable = append(d.Unreachable, parts...); len(parts) > 0 {
				d.say(d.report.Warn, "subnet %s is unreachable while its router %s is out of reach; to use the machine's own routes, decline it or set subnets.fallback", subnet, c.Name)
			}
		}
	}
}

// newcomers warns of the subnets that keep a link from coming up, at either end of it.
func (d *desire) newcomers() {
	subnets := subnetsOf(d.mesh.members)
	for _, address := range d.mesh.dialers {
		// Of the subnets that hold an address, the last is the narrowest.
		for _, subnet := range slices.Backward(subnets) {
			if subnet.Contains(address) && iprange.Covers(d.Unreachable, address) && !iprange.Covers(d.local, address) {
				d.say(d.report.Warn, "%s dials this node and gets no answer, as it lies in a member's subnet, %s; add it to subnets.decline", address, subnet)
				break
			}
		}
	}
	for _, own := range d.view.Addresses {
		for _, subnet := range d.mesh.served {
			if address := own.Addr(); subnet.Contains(address) && !d.isLocal(subnet) && !iprange.Covers(d.declined, address) && !iprange.Covers(d.own, address) {
				d.say(d.report.Warn, "subnet %s contains this machine's own address %s, so members that route it cannot answer a dial from there; they should decline that address, and so may this node", subnet, address)
			}
		}
	}
}

func (d *desire) filter() {
	f, self := &d.Filter, d.mesh.self
	f.Addresses, f.Admit = self.Addresses, slices.Concat(self.Subnets, d.mesh.Admit)
	f.Watched = slices.DeleteFunc(subnetsOf(d.mesh.members), func(subnet netip.Prefix) bool { return len(iprange.Subtract([]netip.Prefix{subnet}, d.declined)) == 0 })
	if len(f.Watched) > 0 {
		f.Ports = d.mesh.ports
	}
	for _, own := range self.Subnets {
		if slices.ContainsFunc(subnetsOf(d.mesh.members), own.Overlaps) {
			f.Shared = append(f.Shared, own)
		}
	}
}
