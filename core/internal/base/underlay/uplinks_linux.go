package underlay

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Linux picks a route by the destination alone, and with a strict rp_filter drops what
// arrives by any other. So each uplink gets a routing table with its own routes, and a
// rule that sends its addresses there.
const (
	rulePriority = 7524
	// An owner's tables follow one another from firstTable, plus its share.
	firstTable, tablesPerOwner, owners = 75_240_000, MaxUplinks, 1000
)

type rule struct {
	source netip.Addr
	table  int
}

// route has no interface if it hands its destination back to the main table.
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
				wantedRules = append(wantedRules, rule{address, first + i})
			}
			wantedRoutes = append(wantedRoutes, tableFor(first+i, uplinks[i], indexes[i], state.Addresses, all, survey.Networks)...)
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

// tableFor copies the routes that lead out of an uplink. With no default route among
// them, in any table, all the world is taken to be on its link, as on a modem's.
func tableFor(table int, uplink Uplink, index int, addresses []netip.Addr, all []route, networks []netip.Prefix) (routes []route) {
	add := func(r route) {
		r.table = table
		inUse := slices.ContainsFunc(addresses, func(a netip.Addr) bool { return a.Is4() == r.to.Addr().Is4() })
		if inUse && !r.to.Addr().IsLinkLocalUnicast() && !slices.ContainsFunc(routes, func(other route) bool { return other.to == r.to }) {
			routes = append(routes, r)
		}
	}
	if uplink.Gateway.IsValid() {
		add(route{to: netip.PrefixFrom(uplink.Gateway, 0).Masked(), index: index, gateway: uplink.Gateway})
	}
	for _, r := range all {
		foreign := r.table < firstTable || r.table >= firstTable+owners*tablesPerOwner
		switch {
		case r.index == index && (r.table == unix.RT_TABLE_MAIN || foreign && r.to.Bits() == 0):
			add(r)
		case r.table == unix.RT_TABLE_MAIN && slices.Contains(networks, r.to):
			add(route{to: r.to})
		}
	}
	add(route{to: netip.PrefixFrom(netip.IPv4Unspecified(), 0), index: index})
	add(route{to: netip.PrefixFrom(netip.IPv6Unspecified(), 0), index: index})
	return routes
}

func listRules(ours func(table int) bool) (rules []rule, err error) {
	found, err := netlink.RuleList(netlink.FAMILY_ALL)
	for _, r := range found {
		if ours(r.Table) && r.Src != nil {
			rules = append(rules, rule{addrOf(r.Src.IP), r.Table})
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
		case r.Type == unix.RTN_THROW:
			routes = append(routes, route{table: r.Table, to: to})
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

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func (r rule) message() *netlink.Rule {
	message := netlink.NewRule()
	message.Priority, message.Table, message.Src = rulePriority, r.table, ipNet(netip.PrefixFrom(r.source, r.source.BitLen()))
	return message
}

func (r rule) add() error    { return netlink.RuleAdd(r.message()) }
func (r rule) remove() error { return netlink.RuleDel(r.message()) }

func (r route) message() *netlink.Route {
	message := &netlink.Route{Table: r.table, Dst: ipNet(r.to), LinkIndex: r.index, Gw: r.gateway.AsSlice()}
	switch {
	case r.index == 0:
		message.Type = unix.RTN_THROW
	case r.gateway.IsValid():
		message.Flags = unix.RTNH_F_ONLINK
	default:
		message.Scope = unix.RT_SCOPE_LINK
	}
	return message
}

func (r route) add() error    { return netlink.RouteReplace(r.message()) }
func (r route) remove() error { return netlink.RouteDel(r.message()) }
