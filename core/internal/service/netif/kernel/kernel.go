// Package kernel makes the host's network stack match a desired [State]: a TUN
// interface, routes in the main table, and one nftables table. It trusts no memory
// of what it did. Each pass reads the kernel, and changes what differs.
//
// What is not tied to the interface is marked with the interface's name, so that
// daemons can share a host, and one can clear up after another that was killed.
package kernel

import (
	"fmt"
	"net/netip"
)

// View is what others have set up on the host.
type View struct {
	// Addresses are those of the other interfaces that are up, each with the length of its network.
	Addresses []Entry
	// Routes are those of the main table that do not lead into the interface.
	Routes []Entry
}

// Entry is an address or a route, and its interface if it has just one.
type Entry struct {
	netip.Prefix
	Interface string
}

func (e Entry) String() string {
	if e.Interface == "" {
		return e.Masked().String()
	}
	return fmt.Sprintf("%s through %s", e.Masked(), e.Interface)
}

// State is what a node wants of its host.
type State struct {
	// Routes lead into the interface. None has the prefix of a route in the [View].
	Routes []netip.Prefix
	// Unreachable routes have the worst metric, and no interface to vanish with. One
	// serves whenever its prefix has no other route, even if the daemon is dead.
	Unreachable []netip.Prefix
	// Tunnelled are addresses that the kernel must then send into the interface.
	// Asking it finds what the main table does not show, such as policy routing.
	Tunnelled []netip.Addr
	// Groups are ranges of IPv6 multicast groups, which get both kinds of route.
	Groups []netip.Prefix
	Filter Filter
}

// Filter describes the nftables table, which shuts the overlay to other interfaces.
type Filter struct {
	// Addresses are the node's own, each with the length of its network.
	Addresses []netip.Prefix
	// Admit are networks that may reach those addresses, by the interface that leads to them.
	Admit []netip.Prefix
	// Twins are other interfaces that have one of those addresses too.
	Twins []string
	// Shared are destinations to which another router may pass members' packets.
	Shared []netip.Prefix
	// Who dials one of Ports from one of Watched is listed by [Host.Dialers].
	Ports   []uint16
	Watched []netip.Prefix
}

// Report is the outcome of a pass.
type Report struct {
	// Mended names what another program had changed.
	Mended []string
	// Faults say why traffic does not take the tunnel, and Warnings what else is amiss.
	Faults, Warnings []string
}

// Warn adds a warning.
func (r *Report) Warn(format string, args ...any) {
	r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...))
}

// Fault adds a fault.
func (r *Report) Fault(format string, args ...any) {
	r.Faults = append(r.Faults, fmt.Sprintf(format, args...))
}
