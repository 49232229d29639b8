// Package underlay is a node's only way to the network beneath the mesh. The
// daemon uses the machine's [System]. Tests put an in-memory network in its
// place, and so run whole nodes in virtual time.
package underlay

import (
	"context"
	"net"
	"net/netip"

	"github.com/plait-mesh/plait/transport/device"
)

// Network is what a node needs of its machine to keep links.
type Network interface {
	// Dial opens a TCP connection. source, if valid, is the address to open it from.
	// Its addresses are of type [*net.TCPAddr].
	Dial(ctx context.Context, address netip.AddrPort, source netip.Addr) (net.Conn, error)
	// Listen binds a TCP port. network is "tcp", "tcp4" or "tcp6". With share set,
	// the port may be one that another listener of this node holds.
	Listen(network, address string, share bool) (net.Listener, error)
	// ListenUDP binds a UDP port, and starts to receive. The socket is tentative.
	ListenUDP(network, address string, options UDPOptions) (Socket, error)
	// Resolve looks a name up afresh.
	Resolve(ctx context.Context, host string) ([]netip.Addr, error)
	// LocalAddrs lists the machine's addresses as they are now.
	LocalAddrs() ([]netip.Addr, error)
	// RouteUplinks sees to it that what is sent from an uplink's address leaves by that
	// uplink, and undoes what it did for the same owner's other uplinks.
	RouteUplinks(owner uint32, uplinks []Uplink) Survey
}

// Host is a stand-in for the machine that a node runs on.
type Host interface {
	Network
	// OpenDevice returns what serves in place of the config's interface.
	OpenDevice(addresses []netip.Prefix, mtu int) (device.Device, error)
}

type hostKey struct{}

// WithHost returns a context under which a node starts on host. It travels in the
// context because a node's options are public, and this is not.
func WithHost(ctx context.Context, host Host) context.Context {
	return context.WithValue(ctx, hostKey{}, host)
}

// HostOf returns what [WithHost] was given, or nil.
func HostOf(ctx context.Context) Host {
	host, _ := ctx.Value(hostKey{}).(Host)
	return host
}
