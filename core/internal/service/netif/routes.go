package netif

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/internal/iprange"
)

// maxRoutes bounds the kernel routes, as each hole in a subnet costs several.
const maxRoutes = 4096

// spared is what no route through the mesh may capture.
type spared struct {
	declined []netip.Prefix
	// preferred are taken from local, but for its gateways.
	preferred []netip.Prefix
	gateways  []netip.Addr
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
	return iprange.WithinAny(prefix, s.local)
}

// yields reports whether the mesh leaves a prefix to the network that the machine is on.
func (s spared) yields(prefix netip.Prefix) bool {
	return s.isLocal(prefix) && !iprange.WithinAny(prefix, s.preferred)
}

// plan returns the kernel routes for other members' subnets, so that the mesh
// never routes into itself.
func plan(subnets []netip.Prefix, spare spared) (routes []netip.Prefix, warnings []string) {
	holes := slices.Clone(spare.declined)
	for _, address := range spare.underlay {
		if host := iprange.Host(address); !spare.yields(host) {
			holes = append(holes, host)
		}
	}
	for _, gateway := range spare.gateways {
		if host := iprange.Host(gateway); spare.isLocal(host) && !spare.yields(host) {
			holes = append(holes, host)
		}
	}
	for _, subnet := range subnets {
		own := slices.DeleteFunc(slices.Clone(spare.own), func(own netip.Prefix) bool { return !iprange.Within(own, subnet) || spare.yields(own) })
		parts := iprange.Subtract([]netip.Prefix{subnet}, append(own, holes...))
		if len(parts) > 0 && spare.isLocal(subnet) && !slices.ContainsFunc(spare.preferred, subnet.Overlaps) {
			warnings = append(warnings, fmt.Sprintf("subnet %s gets no route, as this machine is on such a network itself; add it to subnets.decline if that is as it should be, or else to subnets.prefer", subnet))
		}
		routes = append(routes, spare.outbidding(parts)...)
		routes = append(routes, slices.DeleteFunc(parts, spare.isLocal)...)
	}
	if routes = iprange.Distinct(routes); len(routes) > maxRoutes {
		warnings = append(warnings, fmt.Sprintf("subnets need %d kernel routes, and only %d are installed; decline some", len(routes), maxRoutes))
		routes = routes[:maxRoutes]
	}
	return routes, warnings
}

// outbidding returns routes for what is both preferred and local among some prefixes.
// Each is longer than the kernel's own route to that network.
func (s spared) outbidding(prefixes []netip.Prefix) (routes []netip.Prefix) {
	if len(s.preferred) == 0 {
		return nil
	}
	preferred := iprange.Subtract(prefixes, iprange.Subtract(prefixes, s.preferred))
	for _, network := range s.local {
		for _, part := range iprange.Subtract(preferred, iprange.Subtract(preferred, []netip.Prefix{network})) {
			if part != network {
				routes = append(routes, part)
			} else if !part.IsSingleIP() {
				routes = append(routes, iprange.Halves(part)...)
			}
		}
	}
	return routes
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
