// Package kernel makes the host's network stack match a desired [State]: a TUN
// interface, routes, rules, a few sysctls and one nftables table. It trusts no memory
// of what it did. Each pass reads the kernel, and changes what differs.
//
// What is not tied to the interface is marked with the interface's name, so that
// daemons can share a host, and one can clear up after another that was killed.
package kernel

import (
	"errors"
	"fmt"
	"net/netip"
)

// ErrInUse is why Sweep leaves alone what a daemon has now.
var ErrInUse = errors.New("a running program has the interface")

// View is what others have set up on the host.
type View struct {
	// Addresses are those of the other interfaces that are up, each with the length of its network.
	Addresses []Entry
	// Dormant are those of the interfaces that are down, which the machine still answers to.
	Dormant []netip.Addr
	// Routes are those of the main table that do not lead into the interface.
	Routes []Entry
	// Gateways are the next hops of those.
	Gateways []netip.Addr
}

// Entry is an address or a route, and its interface if it has just one.
type Entry struct {
	netip.Prefix
	Interface string
	// Dead is a route that delivers nothing: it rejects, or its interface has no carrier.
	Dead bool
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
	// Exit, unless nil, keeps all other traffic from the machine's own routes.
	Exit *Exit
	// ForwardIPv4 and ForwardIPv6 have the kernel forward between the interface and the rest.
	ForwardIPv4, ForwardIPv6 bool
	Filter                   Filter
}

// Exit describes the rules and the routing table of a node that uses an exit. Sockets
// that have [underlay.Mark] pass them by.
type Exit struct {
	// Defaults lead into the interface. An IP version with none is unreachable.
	Defaults []netip.Prefix
	// Direct are left to the main table, but for name lookups.
	Direct []netip.Prefix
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

	// Confined lets nothing leave by another interface but marked packets, what keeps
	// the machine on its network, and packets for Reachable that are no name lookups.
	Confined  bool
	Reachable []netip.Prefix

	// Subnets are the node's own. Masquerade hides the mesh from them, and nothing is forwarded to Lost.
	Subnets, Lost []netip.Prefix
	Masquerade    bool
	// Shut, unless nil, makes the node an exit. Name lookups that go there are
	// handed to ResolverPort of the node's own addresses.
	Shut         []netip.Prefix
	ResolverPort uint16

	opened opened
}

// Report is the outcome of a pass.
type Report struct {
	// Mended names what another program had changed.
	Mended []string
	// Faults say why traffic does not take the tunnel, and Warnings what else is amiss.
	Faults, Warnings []string
	// View is what the pass saw, or nil if it could not look, and Filtered whether the nftables table is in place.
	View     *View
	Filtered bool
}

// Warn adds a warning.
func (r *Report) Warn(format string, args ...any) {
	r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...))
}

// Fault adds a fault.
func (r *Report) Fault(format string, args ...any) {
	r.Faults = append(r.Faults, fmt.Sprintf(format, args...))
}
