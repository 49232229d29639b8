package netif

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
)

var errNoDevice = errors.New(`this node only relays; set interface.mode to "tun" or "userspace"`)

// DialContext connects through the mesh to an "ip:port". It refuses any other
// address, which the kernel would reach outside the tunnel, and the userspace
// stack would wait for in vain.
func (d *Device) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	plane := d.plane.Load()
	switch {
	case d.Device == nil:
		return nil, errNoDevice
	case err != nil:
		return nil, fmt.Errorf("dial %s %s: %w", network, address, err)
	case plane != nil && !plane.Directory.Load().Captures(to.Addr().Unmap()) && plane.Directory.Load().Exit(to.Addr().Unmap()) == nil:
		return nil, fmt.Errorf("%s is not in the mesh or a member's subnet, and there is no exit: %w", address, syscall.ENETUNREACH)
	case d.stack != nil:
		return d.stack.DialContext(ctx, network, address)
	case d.standIn != nil && network == "tcp":
		return d.standIn.Dial(ctx, to, netip.Addr{})
	case d.standIn != nil:
		return nil, errors.ErrUnsupported
	}
	return new(net.Dialer).DialContext(ctx, network, address)
}

// ListenTCP accepts connections at one of the node's overlay addresses: from the mesh,
// from the machine itself, and with admitting set from the networks that the filter admits.
func (d *Device) ListenTCP(address netip.AddrPort, admitting bool) (net.Listener, error) {
	switch {
	case d.stack != nil:
		return d.stack.ListenTCP(address)
	case d.host != nil:
		return d.host.ListenConfig(admitting).Listen(context.Background(), "tcp", address.String())
	}
	return nil, errNoDevice
}

// ListenUDP is [Device.ListenTCP] for datagrams.
func (d *Device) ListenUDP(address netip.AddrPort, admitting bool) (net.PacketConn, error) {
	switch {
	case d.stack != nil:
		return d.stack.ListenUDP(address)
	case d.host != nil:
		return d.host.ListenConfig(admitting).ListenPacket(context.Background(), "udp", address.String())
	}
	return nil, errNoDevice
}
