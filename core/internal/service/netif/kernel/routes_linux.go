package kernel

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"hash/fnv"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"go4.org/netipx"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/internal/iprange"
)

const (
	// deviceProtocol is the mark of [device.TUN.SetRoutes].
	deviceProtocol      netlink.RouteProtocol = 75
	unreachableProtocol netlink.RouteProtocol = 76
)

const maxGateways = 64

// routeTable is the main table, from the side of one interface.
type routeTable struct {
	*netlink.Handle
	name  string
	index int
}

type prefixSet map[netip.Prefix]bool

func setOf(prefixes []netip.Prefix) prefixSet {
	set := make(prefixSet, len(prefixes))
	for _, prefix := range prefixes {
		set[prefix] = true
	}
	return set
}

// snapshot is the host at one moment.
type snapshot struct {
	View
	// ours and others' lead into the interface.
	ours, others, unreachable prefixSet
	// assigned are the interface's addresses, whoever added them.
	assigned []netip.Addr
}

func (t routeTable) look() (snapshot, error) {
	s := snapshot{ours: prefixSet{}, others: prefixSet{}, unreachable: prefixSet{}}
	links, linkErr := dump(t.LinkList)
	addresses, addressErr := dump(func() ([]netlink.Addr, error) { return t.AddrList(nil, netlink.FAMILY_ALL) })
	routes, routeErr := dump(func() ([]netlink.Route, error) { return t.RouteList(nil, netlink.FAMILY_ALL) })
	if err := cmp.Or(linkErr, addressErr, routeErr); err != nil {
		return s, err
	}
	up, carrier := map[int]string{}, map[int]bool{}
	for _, link := range links {
		if is := link.Attrs(); is.Flags&net.FlagUp != 0 {
			up[is.Index], carrier[is.Index] = is.Name, is.RawFlags&unix.IFF_LOWER_UP != 0
		}
	}
	for _, a := range addresses {
		if a.LinkIndex == t.index {
			s.assigned = append(s.assigned, toPrefix(a.IPNet).Addr())
		} else if name, isUp := up[a.LinkIndex]; isUp {
			s.Addresses = append(s.Addresses, Entry{Prefix: toPrefix(a.IPNet), Interface: name})
		} else {
			s.Dormant = append(s.Dormant, toPrefix(a.IPNet).Addr())
		}
	}
	metric := t.metric()
	for _, r := range routes {
		switch prefix := toPrefix(r.Dst); {
		case !prefix.IsValid():
		case r.Protocol == unreachableProtocol && r.Type == unix.RTN_UNREACHABLE:
			if r.Priority == metric {
				s.unreachable[prefix] = true
			}
		case r.LinkIndex != t.index:
			entry := Entry{Prefix: prefix, Interface: up[r.LinkIndex], Dead: r.Type != unix.RTN_UNICAST || r.LinkIndex != 0 || len(r.MultiPath) > 0}
			for _, hop := range append(r.MultiPath, &netlink.NexthopInfo{LinkIndex: r.LinkIndex, Gw: r.Gw}) {
				entry.Dead = entry.Dead && (r.Type != unix.RTN_UNICAST || !carrier[hop.LinkIndex])
				if gateway, ok := netip.AddrFromSlice(hop.Gw); ok && !slices.Contains(s.Gateways, gateway.Unmap()) && len(s.Gateways) < maxGateways {
					s.Gateways = append(s.Gateways, gateway.Unmap())
				}
			}
			s.Routes = append(s.Routes, entry)
		case r.Protocol == deviceProtocol:
			s.ours[prefix] = true
		default:
			s.others[prefix] = true
		}
	}
	return s, nil
}

// routed reports whether the interface has these routes, and no other of ours.
func (s snapshot) routed(routes []netip.Prefix) bool {
	wanted := setOf(routes)
	maps.DeleteFunc(wanted, func(prefix netip.Prefix, _ bool) bool { return s.others[prefix] })
	return maps.Equal(wanted, s.ours)
}

// lost names the routes that were in place, are still wanted, and have gone.
func (s snapshot) lost(was, next State) (names []string) {
	note := func(kind string, was, next []netip.Prefix, present func(netip.Prefix) bool) {
		wanted := setOf(next)
		gone := slices.DeleteFunc(slices.Clone(was), func(prefix netip.Prefix) bool { return !wanted[prefix] || present(prefix) })
		if len(gone) > 0 {
			names = append(names, fmt.Sprintf("%s to %s%s", kind, gone[0], andMore(len(gone)-1)))
		}
	}
	note("route", was.Routes, next.Routes, func(prefix netip.Prefix) bool { return s.ours[prefix] || s.others[prefix] })
	note("unreachable route", was.Unreachable, next.Unreachable, func(prefix netip.Prefix) bool { return s.unreachable[prefix] })
	return names
}

func andMore(count int) string {
	if count == 0 {
		return ""
	}
	return fmt.Sprintf(" (and %d more)", count)
}

// metric is worse than any in ordinary use, and tells whose an unreachable route is.
func (t routeTable) metric() int {
	hash := fnv.New32a()
	hash.Write([]byte(t.name))
	return int(0x7f000000 | hash.Sum32()&0xffffff)
}

func (t routeTable) unreachable(prefix netip.Prefix) *netlink.Route {
	return &netlink.Route{
		Dst:  netipx.PrefixIPNet(prefix),
		Type: unix.RTN_UNREACHABLE, Protocol: unreachableProtocol, Priority: t.metric(),
	}
}

// addUnreachable returns those that are in place, and the first failure.
func (t routeTable) addUnreachable(seen snapshot, wanted []netip.Prefix) (present []netip.Prefix, failure error) {
	for _, prefix := range wanted {
		var err error
		if !seen.unreachable[prefix] {
			err = t.RouteAdd(t.unreachable(prefix))
		}
		if err == nil {
			present = append(present, prefix)
		} else if failure == nil && (prefix.Addr().Is4() || !ipv6Off("lo")) {
			failure = fmt.Errorf("add an unreachable route to %s: %w", prefix, err)
		}
	}
	return present, failure
}

func (t routeTable) removeUnreachable(seen snapshot, keep []netip.Prefix) (failure error) {
	kept := setOf(keep)
	for prefix := range seen.unreachable {
		if kept[prefix] {
			continue
		}
		if err := t.RouteDel(t.unreachable(prefix)); err != nil && !errors.Is(err, unix.ESRCH) && failure == nil {
			failure = fmt.Errorf("remove the unreachable route to %s: %w", prefix, err)
		}
	}
	return failure
}

// verify asks the kernel which way it sends each address, and from which source.
func (t routeTable) verify(seen snapshot, state State, r *Report) {
	var strays []netip.Addr
	var impostor netip.Addr
	for _, address := range state.Tunnelled {
		routes, err := t.RouteGet(address.AsSlice())
		if err != nil || len(routes) == 0 || routes[0].LinkIndex != t.index {
			strays = append(strays, address)
			continue
		}
		source, _ := netip.AddrFromSlice(routes[0].Src)
		if source = source.Unmap(); slices.Contains(seen.assigned, source) && !source.IsLinkLocalUnicast() && !state.Filter.owns(source) {
			impostor = source
		}
	}
	if impostor.IsValid() {
		r.Fault("the kernel sends into %s from %s, which members refuse; remove that address from the interface", t.name, impostor)
	}
	if len(strays) > 0 {
		r.Fault(`the kernel does not send %s%s into %s, though its routes say so; see "ip route get %[1]s" and "ip rule"`, strays[0], andMore(len(strays)-1), t.name)
	}
}

// dropIPv6 takes out of a state what an interface without IPv6 cannot have.
func (h *Host) dropIPv6(state *State, r *Report) {
	is6 := func(prefix netip.Prefix) bool { return prefix.Addr().Is6() }
	name := h.routes.name
	if !slices.ContainsFunc(state.Routes, is6) || !ipv6Off(name) {
		return
	}
	state.Routes, state.Tunnelled = slices.DeleteFunc(state.Routes, is6), slices.DeleteFunc(state.Tunnelled, netip.Addr.Is6)
	if state.Exit != nil {
		state.Exit.Defaults = slices.DeleteFunc(state.Exit.Defaults, is6)
	}
	if ipv6Off("default") {
		r.Warn(`IPv6 is off on this host, so the node uses the mesh over IPv4 alone; to change that, run "sysctl net.ipv6.conf.all.disable_ipv6=0"`)
	} else if _, err := h.routes.LinkByName(name); err == nil {
		r.Fault(`another program has turned IPv6 off on %s; run "sysctl net.ipv6.conf.%[1]s.disable_ipv6=0"`, name)
	}
}

// ipv6Off reports whether an interface, or "default", has no IPv6.
func ipv6Off(name string) bool {
	value, err := os.ReadFile("/proc/sys/net/ipv6/conf/" + name + "/disable_ipv6")
	if err != nil {
		// Either the kernel has no IPv6, or /proc/sys is hidden and tells nothing.
		_, err = os.Stat("/proc/sys/net/ipv4")
		return err == nil
	}
	return !bytes.HasPrefix(value, []byte("0"))
}

// dump lists again when the kernel's table changed under the listing.
func dump[T any](list func() ([]T, error)) ([]T, error) {
	for tries := 1; ; tries++ {
		if items, err := list(); tries == 5 || !errors.Is(err, netlink.ErrDumpInterrupted) {
			return items, err
		}
	}
}

func toPrefix(network *net.IPNet) netip.Prefix {
	prefix, _ := netip.ParsePrefix(network.String()) // nil gives one that is not valid
	return prefix
}

// owns reports whether an address is the node's, or in a network that it admits.
func (f Filter) owns(address netip.Addr) bool {
	return slices.ContainsFunc(f.Addresses, func(own netip.Prefix) bool { return own.Addr() == address }) ||
		iprange.Covers(f.Admit, address)
}
