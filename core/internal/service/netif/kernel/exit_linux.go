package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"go4.org/netipx"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/internal/iprange"
)

// A node that uses an exit has a routing table that no other program writes to, and these
// rules, named by their priorities. They come before those of its uplinks.
const (
	dhcpSkips = 7517 + iota
	markedSkip
	fromMeshSkips
	namesLookUp
	directSkips
	restLooksUp
	skipTarget
)

const dhcpServerPort, dhcpClientPort = 67, 68

// firstExitTable is past those of the uplinks.
const firstExitTable = 75_300_000

func (t routeTable) exitTable() int { return firstExitTable + t.metric()&0xffff }

type exitRule struct {
	priority int
	// to is all of an IP version, but for directSkips.
	to netip.Prefix
}

type exitRoute struct {
	to          netip.Prefix
	unreachable bool
}

// exitRules are in an order in which no prefix of the list cuts the node's own links.
func exitRules(exit *Exit) (rules []exitRule) {
	for _, priority := range []int{skipTarget, markedSkip, dhcpSkips, fromMeshSkips, directSkips, namesLookUp, restLooksUp} {
		destinations := iprange.Everything
		switch priority {
		case directSkips:
			destinations = exit.Direct
		case dhcpSkips: // IPv6's asks by multicast
			destinations = destinations[:1]
		}
		for _, to := range destinations {
			rules = append(rules, exitRule{priority, to})
		}
	}
	return rules
}

// exitRoutes repeat the main table's, so that members stay in reach with no exit.
func exitRoutes(state State) (routes []exitRoute) {
	for _, to := range slices.Concat(iprange.Everything, state.Unreachable) {
		routes = append(routes, exitRoute{to, true})
	}
	for _, to := range slices.Concat(state.Routes, state.Exit.Defaults) {
		routes = append(routes, exitRoute{to, false})
	}
	return routes
}

// ruleMessage names the table in every rule, which tells whose it is.
func (t routeTable) ruleMessage(r exitRule) *netlink.Rule {
	m := netlink.NewRule()
	m.Priority, m.Table, m.Protocol, m.Family = r.priority, t.exitTable(), uint8(unreachableProtocol), unix.AF_INET
	if r.to.Addr().Is6() {
		m.Family = unix.AF_INET6
	}
	if r.to.Bits() > 0 {
		m.Dst = netipx.PrefixIPNet(r.to)
	}
	switch r.priority {
	case dhcpSkips: // a lease is renewed with its server, which may be beyond the gateway
		m.IifName, m.IPProto, m.Goto = "lo", unix.IPPROTO_UDP, skipTarget
		m.Sport, m.Dport = netlink.NewRulePortRange(dhcpClientPort, dhcpClientPort), netlink.NewRulePortRange(dhcpServerPort, dhcpServerPort)
	case markedSkip:
		m.Mark, m.Goto = underlay.Mark, skipTarget
	case fromMeshSkips:
		m.IifName, m.Goto = t.name, skipTarget
	case namesLookUp:
		m.Dport = netlink.NewRulePortRange(dnsPort, dnsPort)
	case directSkips:
		m.Goto = skipTarget
	case skipTarget:
		m.Type = unix.FR_ACT_NOP
	}
	return m
}

func (t routeTable) routeMessage(r exitRoute) *netlink.Route {
	m := &netlink.Route{Dst: netipx.PrefixIPNet(r.to), LinkIndex: t.index, Scope: unix.RT_SCOPE_LINK, Protocol: deviceProtocol}
	if r.unreachable {
		m = t.unreachable(r.to)
	}
	m.Table = t.exitTable()
	return m
}

func (t routeTable) listExit() (rules []exitRule, routes []exitRoute, err error) {
	table := t.exitTable()
	foundRules, ruleErr := dump(func() ([]netlink.Rule, error) { return t.RuleList(netlink.FAMILY_ALL) })
	for _, r := range foundRules {
		to := iprange.Everything[0]
		if r.Family == unix.AF_INET6 {
			to = iprange.Everything[1]
		}
		if r.Table == table {
			rules = append(rules, exitRule{r.Priority, cmp.Or(toPrefix(r.Dst), to)})
		}
	}
	foundRoutes, routeErr := dump(func() ([]netlink.Route, error) {
		return t.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: table}, netlink.RT_FILTER_TABLE)
	})
	for _, r := range foundRoutes {
		if r.Protocol == deviceProtocol || r.Protocol == unreachableProtocol {
			routes = append(routes, exitRoute{toPrefix(r.Dst), r.Type == unix.RTN_UNREACHABLE})
		}
	}
	return rules, routes, cmp.Or(ruleErr, routeErr)
}

// syncExit makes the rules and their table as a state wants them. It reports whether
// one of the rules of was, which may be nil, had gone though it is still wanted.
func (t routeTable) syncExit(state State, was *Exit) (mended bool, err error) {
	rules, routes, err := t.listExit()
	if err != nil {
		return false, err
	}
	var (
		wantedRules  []exitRule
		wantedRoutes []exitRoute
	)
	if state.Exit != nil {
		wantedRules, wantedRoutes = exitRules(state.Exit), exitRoutes(state)
	}
	if ipv6Off("lo") {
		wantedRoutes = slices.DeleteFunc(wantedRoutes, func(r exitRoute) bool { return r.to.Addr().Is6() && r.to.Bits() > 0 })
	}
	missing, extra := without(wantedRules, rules), without(rules, wantedRules)
	mended = was != nil && len(without(missing, exitRules(was))) < len(missing)
	// The rules that look up go before those that skip them.
	slices.SortStableFunc(extra, func(a, b exitRule) int { return cmp.Compare(b.priority%skipTarget, a.priority%skipTarget) })

	note := func(what string, to netip.Prefix, failure error) {
		if err == nil && failure != nil && (to.Addr().Is4() || !ipv6Off("lo")) {
			err = fmt.Errorf("%s %s: %w", what, to, failure)
		}
	}
	for _, r := range without(wantedRoutes, routes) {
		note("add a route to", r.to, t.RouteReplace(t.routeMessage(r)))
	}
	for _, r := range missing {
		note("add a rule for", r.to, t.RuleAdd(t.ruleMessage(r)))
	}
	for _, r := range extra {
		note("remove the rule for", r.to, t.RuleDel(t.ruleMessage(r)))
	}
	for _, r := range without(routes, wantedRoutes) {
		m := t.routeMessage(r)
		m.LinkIndex = 0 // that of a daemon that was killed is not known
		if failure := t.RouteDel(m); !errors.Is(failure, unix.ESRCH) {
			note("remove the route to", r.to, failure)
		}
	}
	return mended, err
}

// without returns the items of one list that another lacks.
func without[T comparable](list, others []T) []T {
	known := make(map[T]bool, len(others))
	for _, item := range others {
		known[item] = true
	}
	return slices.DeleteFunc(slices.Clone(list), func(item T) bool { return known[item] })
}
