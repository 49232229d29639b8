package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// setGroups makes these the IPv6 groups that are routed into the interface, each with an
// unreachable route behind it. They are in the local table, as every interface has a route
// to all groups there, which keeps the kernel from looking in the main one.
func (t routeTable) setGroups(groups []netip.Prefix) error {
	present, err := dump(func() ([]netlink.Route, error) {
		return t.RouteListFiltered(netlink.FAMILY_V6, &netlink.Route{Table: unix.RT_TABLE_LOCAL}, netlink.RT_FILTER_TABLE)
	})
	if err != nil {
		return err
	}
	present = slices.DeleteFunc(present, func(r netlink.Route) bool {
		return (r.Protocol != unreachableProtocol || r.Priority != t.metric()) && (r.Protocol != deviceProtocol || r.LinkIndex != t.index)
	})
	var errs []error
	for _, prefix := range groups {
		backstop := t.unreachable(prefix)
		tunnel := &netlink.Route{Dst: backstop.Dst, LinkIndex: t.index, Protocol: deviceProtocol, Priority: backstop.Priority - 1}
		for _, route := range []*netlink.Route{backstop, tunnel} {
			route.Table = unix.RT_TABLE_LOCAL
			if i := slices.IndexFunc(present, func(r netlink.Route) bool { return r.Protocol == route.Protocol && toPrefix(r.Dst) == prefix }); i >= 0 {
				present = slices.Delete(present, i, i+1)
			} else if err := t.RouteAdd(route); err != nil {
				errs = append(errs, fmt.Errorf("add a route to %s: %w", prefix, err))
			}
		}
	}
	for _, route := range present {
		if err := t.RouteDel(&route); err != nil && !errors.Is(err, unix.ESRCH) {
			errs = append(errs, fmt.Errorf("remove the route to %s: %w", route.Dst, err))
		}
	}
	return errors.Join(errs...)
}

// reconcileGroups reads the local table only if that may have something of ours, or should.
func (h *Host) reconcileGroups(groups []netip.Prefix, r *Report) {
	if len(groups) > 0 && ipv6Off(h.routes.name) {
		groups = nil
	}
	if len(groups) == 0 && h.noGroups {
		return
	}
	err := h.routes.setGroups(groups)
	if h.noGroups = len(groups) == 0 && err == nil; err != nil {
		r.Fault("IPv6 multicast groups take the tunnel only if a program names %s: %s%s", h.routes.name, firstLine(err), advice(err))
	}
}
