package underlay

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"go4.org/netipx"
	"golang.org/x/sys/unix"
)

// Linux picks a route by the destination alone, and with a strict rp_filter drops what
// arrives by any other. So each uplink gets two routing tables, for its networks and for
// its default route, and each of its addresses three rules. The second keeps the
// machine's other networks, and the mesh, where they are.
const (
	ownNetworksFirst = 7524 + iota
	thenOtherNetworks
	thenOwnDefault
)

// An owner's tables follow one another from firstTable, plus its share.
const firstTable, tablesPerOwner, owners = 75_240_000, 2 * MaxUplinks, 1000

// maxNetworks is how many of the other interfaces' routes a survey lists.
const maxNetworks = 4096

type rule struct {
	source          netip.Addr
	priority, table int
}

type route struct {
	table   int
	to      netip.Prefix
	index   int
	gateway netip.Addr
}

func routeBySource(owner uint32, uplinks []Uplink, indexes []int, survey *Survey) {
	first := firstTable + int(owner%owners)*tablesPerOwner
	ours := func(table int) bool { return table >= first && table < first+tablesPerOwner }
	rules, err := listRules(ours)
	if len(uplinks)+len(rules) == 0 {
		return
	}
	all, listErr := listRoutes()
	if err = errors.Join(err, listErr); err == nil {
		var (
			wantedRules  []rule
			wantedRoutes []route
		)
		for i, state := range survey.Uplinks {
			for _, address := range state.Addresses {
				wantedRules = append(wantedRules,
					rule{address, ownNetworksFirst, first + 2*i}, rule{address, thenOtherNetworks, unix.RT_TABLE_MAIN}, rule{address, thenOwnDefault, first + 2*i + 1})
			}
			wantedRoutes = append(wantedRoutes, tablesFor(first+2*i, uplinks[i], indexes[i], indexes, state.Addresses, all)...)
		}
		for _, r := range all {
			if r.table == unix.RT_TABLE_MAIN && r.to.Bits() > 0 && !slices.Contains(indexes, r.index) && len(survey.Networks) < maxNetworks {
				survey.Networks = append(survey.Networks, r.to)
			}
		}
		routes := slices.DeleteFunc(all, func(r route) bool { return !ours(r.table) })
		// A rule is the first to come and the last to go, since it is how a table is found again.
		err = errors.Join(each(wantedRules, rules, rule.add), each(routes, wantedRoutes, route.remove),
			each(wantedRoutes, routes, route.add), each(rules, wantedRules, rule.remove))
	}
	if errors.Is(err, os.ErrPermission) {
		err = errors.New("that takes CAP_NET_ADMIN")
	}
	for i := range survey.Uplinks {
		if err != nil {
			survey.Uplinks[i].Fault = fmt.Sprintf("cannot route by source address: %v", err)
		}
	}
}

// each does something to the items of one list that another lacks, and returns the first error.
func each[T comparable](of, without []T, do func(T) error) (first error) {
	for _, item := range of {
		if slices.Contains(without, item) {
			continue
		}
		if err := do(item); first == nil {
			first = err
		}
	}
	return first
}

// tablesFor copies the routes that lead out of an uplink. With no default route among
// them, in any table, all the world is taken to be on its link, as on a modem's. The
// other uplinks' networks are part of that world.
func tablesFor(table int, uplink Uplink, index int, indexes []int, addresses []netip.Addr, all []route) (routes []route) {
	find := func(to netip.Prefix) int { return slices.IndexFunc(routes, func(r route) bool { return r.to == to }) }
	add := func(to netip.Prefix, gateway netip.Addr) {
		inUse := slices.ContainsFunc(addresses, func(a netip.Addr) bool { return a.Is4() == to.Addr().Is4() })
		if inUse && !to.Addr().IsLinkLocalUnicast() && find(to) < 0 && len(routes) < maxNetworks {
			routes = append(routes, route{table, to, index, gateway})
		}
	}
	world := func(family netip.Addr) netip.Prefix { return netip.PrefixFrom(family, 0).Masked() }
	if uplink.Gateway.IsValid() {
		add(world(uplink.Gateway), uplink.Gateway)
	}
	for _, r := range all {
		if foreign := r.table < firstTable || r.table >= firstTable+owners*tablesPerOwner; foreign && r.index == index && r.to.Bits() == 0 {
			add(r.to, r.gateway)
		}
	}
	add(world(netip.IPv4Unspecified()), netip.Addr{})
	add(world(netip.IPv6Unspecified()), netip.Addr{})
	for _, r := range all {
		if r.table == unix.RT_TABLE_MAIN && r.index == index {
			add(r.to, r.gateway)
		}
	}
	for _, r := range all {
		if r.table != unix.RT_TABLE_MAIN || !slices.Contains(indexes, r.index) {
			continue
		}
		if out := find(world(r.to.Addr())); out >= 0 {
			add(r.to, routes[out].gateway)
		}
	}
	for i, r := range routes {
		if r.to.Bits() == 0 {
			routes[i].table++
		}
	}
	return routes
}

// listRules returns those for an owner's tables, and those between them, in the order
// of their priorities.
func listRules(ours func(table int) bool) (rules []rule, err error) {
	found, err := netlink.RuleList(netlink.FAMILY_ALL)
	for _, r := range found {
		if r.Src == nil {
			continue
		}
		source := addrOf(r.Src.IP)
		between := r.Priority == thenOtherNetworks && slices.ContainsFunc(found, func(other netlink.Rule) bool {
			return ours(other.Table) && other.Src != nil && addrOf(other.Src.IP) == source
		})
		if ours(r.Table) || between {
			rules = append(rules, rule{source, r.Priority, r.Table})
		}
	}
	return rules, err
}

// listRoutes returns those of all tables, with one for each next hop.
func listRoutes() (routes []route, err error) {
	err = netlink.RouteListFilteredIter(netlink.FAMILY_ALL, &netlink.Route{}, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
		if r.Dst == nil {
			return true
		}
		bits, _ := r.Dst.Mask.Size()
		to := netip.PrefixFrom(addrOf(r.Dst.IP), bits)
		switch {
		case r.Type == unix.RTN_UNICAST && r.LinkIndex != 0:
			routes = append(routes, route{r.Table, to, r.LinkIndex, addrOf(r.Gw)})
		case r.Type == unix.RTN_UNICAST:
			for _, hop := range r.MultiPath {
				routes = append(routes, route{r.Table, to, hop.LinkIndex, addrOf(hop.Gw)})
			}
		}
		return true
	})
	return routes, err
}

func addrOf(ip net.IP) netip.Addr {
	address, _ := netip.AddrFromSlice(ip)
	return address.Unmap()
}

func (r rule) message() *netlink.Rule {
	message := netlink.NewRule()
	message.Priority, message.Table, message.Src = r.priority, r.table, netipx.AddrIPNet(r.source)
	if r.priority == thenOtherNetworks {
		message.SuppressPrefixlen = 0
	}
	return message
}

func (r rule) add() error    { return netlink.RuleAdd(r.message()) }
func (r rule) remove() error { return netlink.RuleDel(r.message()) }

func (r route) message() *netlink.Route {
	message := &netlink.Route{Table: r.table, Dst: netipx.PrefixIPNet(r.to), LinkIndex: r.index, Gw: r.gateway.AsSlice()}
	if r.gateway.IsValid() {
		message.Flags = unix.RTNH_F_ONLINK
	} else {
		message.Scope = unix.RT_SCOPE_LINK
	}
	return message
}

func (r route) add() error    { return netlink.RouteReplace(r.message()) }
func (r route) remove() error { return netlink.RouteDel(r.message()) }
