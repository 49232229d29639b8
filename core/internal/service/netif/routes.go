package netif

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"
)

// maxRoutes bounds the kernel routes, as each hole in a subnet costs several.
const maxRoutes = 4096

// spared is what no route through the mesh may capture.
type spared struct {
	declined []netip.Prefix
	// local are the networks that this machine is on.
	local []netip.Prefix
	// own are the subnets that this node routes to. Another's narrower one still wins.
	own []netip.Prefix
	// underlay are the addresses that links run to.
	underlay []netip.Addr
}

// isLocal reports whether the kernel has a route to prefix of its own. That is
// longer than any of ours around it, so those need no hole.
func (s spared) isLocal(prefix netip.Prefix) bool {
	return slices.ContainsFunc(s.local, func(network netip.Prefix) bool { return within(prefix, network) })
}

// plan returns the kernel routes for other members' subnets, so that the mesh
// never routes into itself.
func plan(subnets []netip.Prefix, spare spared) (routes []netip.Prefix, warnings []string) {
	holes := slices.Clone(spare.declined)
	for _, address := range spare.underlay {
		if host := hostPrefix(address); !spare.isLocal(host) {
			holes = append(holes, host)
		}
	}
	for _, subnet := range subnets {
		own := slices.DeleteFunc(slices.Clone(spare.own), func(own netip.Prefix) bool { return !within(own, subnet) || spare.isLocal(own) })
		parts := subtract(subnet, append(own, holes...))
		if len(parts) > 0 && spare.isLocal(subnet) {
			warnings = append(warnings, fmt.Sprintf("subnet %s gets no route, as this machine is on such a network itself; if that is as it should be, decline the subnet", subnet))
		}
		routes = append(routes, slices.DeleteFunc(parts, spare.isLocal)...)
	}
	if routes = distinct(routes); len(routes) > maxRoutes {
		warnings = append(warnings, fmt.Sprintf("subnets need %d kernel routes, and only %d are installed; decline some", len(routes), maxRoutes))
		routes = routes[:maxRoutes]
	}
	return routes, warnings
}

func within(inner, outer netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Overlaps(inner)
}

// subtract returns the fewest prefixes that cover all of prefix but the holes.
func subtract(prefix netip.Prefix, holes []netip.Prefix) []netip.Prefix {
	holes = slices.DeleteFunc(slices.Clone(holes), func(hole netip.Prefix) bool { return !hole.Overlaps(prefix) })
	if len(holes) == 0 {
		return []netip.Prefix{prefix}
	}
	if slices.ContainsFunc(holes, func(hole netip.Prefix) bool { return within(prefix, hole) }) {
		return nil
	}
	bytes := prefix.Addr().AsSlice()
	bytes[prefix.Bits()/8] |= 0x80 >> (prefix.Bits() % 8)
	upper, _ := netip.AddrFromSlice(bytes)
	return append(subtract(netip.PrefixFrom(prefix.Addr(), prefix.Bits()+1), holes), subtract(netip.PrefixFrom(upper, prefix.Bits()+1), holes)...)
}

// recent remembers when each underlay address was last in use. A neighbour that
// dials us could not come back if a route took its address while it was away.
type recent map[netip.Addr]time.Duration

const (
	maxRecent = 4096
	recentFor = time.Hour
)

// with notes the addresses that are in use now, and returns those and the rest.
func (r recent) with(current []netip.Addr, now time.Duration) []netip.Addr {
	maps.DeleteFunc(r, func(_ netip.Addr, used time.Duration) bool { return now-used >= recentFor })
	if len(r) > maxRecent {
		clear(r)
	}
	for _, address := range current {
		r[address] = now
	}
	return slices.SortedFunc(maps.Keys(r), netip.Addr.Compare)
}
