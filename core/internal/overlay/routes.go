package overlay

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// maxRoutes bounds the kernel routes, as each hole in a subnet costs several.
const maxRoutes = 4096

// plan returns the kernel routes for some subnets. They leave out what the
// operator declined, the networks that this machine is on, and the addresses
// that links run to, so the mesh never routes into itself.
func plan(subnets, declined, local []netip.Prefix, underlay []netip.Addr) (routes []netip.Prefix, warnings []string) {
	holes := slices.Clone(declined)
	for _, address := range underlay {
		if !slices.ContainsFunc(local, func(network netip.Prefix) bool { return network.Contains(address) }) {
			holes = append(holes, netip.PrefixFrom(address.WithZone(""), address.BitLen()))
		}
	}
	for _, subnet := range subnets {
		parts := subtract(subnet, holes)
		if i := slices.IndexFunc(local, func(network netip.Prefix) bool { return within(subnet, network) }); i >= 0 && len(parts) > 0 {
			warnings = append(warnings, fmt.Sprintf("subnet %s gets no route, as this machine is on %s itself", subnet, local[i]))
			continue
		}
		// A wider route does no harm: the kernel's own for the network is longer.
		for _, part := range parts {
			if !slices.ContainsFunc(local, func(network netip.Prefix) bool { return within(part, network) }) {
				routes = append(routes, part)
			}
		}
	}
	slices.SortFunc(routes, netip.Prefix.Compare)
	if routes = slices.Compact(routes); len(routes) > maxRoutes {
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

// localNetworks returns those of every interface that is up, but one.
func localNetworks(except string) (networks []netip.Prefix) {
	devices, _ := net.Interfaces() // with an error there are none
	for _, device := range devices {
		if device.Name == except || device.Flags&net.FlagUp == 0 {
			continue
		}
		addresses, _ := device.Addrs()
		for _, address := range addresses {
			if network, err := netip.ParsePrefix(address.String()); err == nil {
				networks = append(networks, network.Masked())
			}
		}
	}
	return networks
}
