package device

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"go4.org/netipx"
	"golang.org/x/sys/unix"
)

const (
	// routeProtocol marks the routes that are ours, even across a crash.
	routeProtocol netlink.RouteProtocol = 75
	// routeMetric is worse than any that a LAN gets, so one that appears later wins.
	routeMetric = 75240
)

// SetRoutes makes subnets the only routes that Plait has through the interface,
// besides those to its own networks. It never touches or outbids a route that
// someone else made: a subnet that has one is left out and named in the error,
// and the rest still take effect. An unreachable route of a worse metric is no obstacle.
func (t *TUN) SetRoutes(subnets []netip.Prefix) error {
	return t.change(func() error { return t.setRoutes(subnets) })
}

func (t *TUN) setRoutes(subnets []netip.Prefix) error {
	routes, err := dump(func() ([]netlink.Route, error) { return t.netlink.RouteList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return fmt.Errorf("list routes: %w", err)
	}
	wanted := make(map[netip.Prefix]bool, len(subnets))
	for _, subnet := range subnets {
		wanted[subnet.Masked()] = true
	}
	var errs []error
	var ours []netip.Prefix
	for _, r := range routes {
		subnet, here := toPrefix(r.Dst), r.LinkIndex == t.link.Attrs().Index
		switch {
		case here && r.Protocol == routeProtocol && r.Priority == routeMetric:
			ours = append(ours, subnet)
		case r.Type == unix.RTN_UNREACHABLE && uint32(r.Priority) > routeMetric: // a 32-bit int shows the largest as negative
			// It is there to serve when ours has gone.
		case wanted[subnet]:
			delete(wanted, subnet)
			if !here {
				errs = append(errs, fmt.Errorf("route to %s: this host already has one%s; remove that, or decline the subnet", subnet, t.through(r)))
			}
		}
	}
	for _, subnet := range ours {
		if wanted[subnet] {
			delete(wanted, subnet)
		} else if err := t.netlink.RouteDel(t.route(subnet)); err != nil && !errors.Is(err, unix.ESRCH) {
			errs = append(errs, fmt.Errorf("remove the route to %s: %w", subnet, err))
		}
	}
	for _, subnet := range subnets {
		if subnet = subnet.Masked(); !wanted[subnet] {
			continue
		}
		delete(wanted, subnet)
		if err := t.netlink.RouteAdd(t.route(subnet)); err != nil {
			errs = append(errs, fmt.Errorf("add a route to %s: %w", subnet, err))
		}
	}
	return errors.Join(errs...)
}

func (t *TUN) route(subnet netip.Prefix) *netlink.Route {
	return &netlink.Route{
		LinkIndex: t.link.Attrs().Index,
		Dst:       netipx.PrefixIPNet(subnet),
		Scope:     netlink.SCOPE_LINK,
		Protocol:  routeProtocol,
		Priority:  routeMetric,
	}
}

// through names the interface of r, if it has just one.
func (t *TUN) through(r netlink.Route) string {
	link, err := t.netlink.LinkByIndex(r.LinkIndex)
	if err != nil {
		return ""
	}
	return " through " + link.Attrs().Name
}

// dump lists again when the kernel's table changed under the listing.
func dump[T netlink.Addr | netlink.Route](list func() ([]T, error)) (items []T, err error) {
	for range 5 {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

func toPrefix(n *net.IPNet) netip.Prefix {
	if n == nil {
		return netip.Prefix{}
	}
	address, _ := netip.AddrFromSlice(n.IP)
	ones, bits := n.Mask.Size()
	if bits == 32 {
		address = address.Unmap()
	}
	return netip.PrefixFrom(address, ones)
}

// Forwarding reports whether the kernel routes packets of one IP version
// between interfaces, as a subnet's router must.
func Forwarding(ipv6 bool) (bool, error) {
	path := "/proc/sys/net/ipv4/ip_forward"
	if ipv6 {
		path = "/proc/sys/net/ipv6/conf/all/forwarding"
	}
	value, err := os.ReadFile(path)
	if err != nil {
		return false, fmt.Errorf("check IP forwarding: %w", err)
	}
	return !bytes.HasPrefix(value, []byte("0")), nil
}
