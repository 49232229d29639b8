package device

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"
)

// DialContext connects through the mesh. The network is "tcp" or "udp", and the
// address is an IP address with a port: no name is resolved. A TCP connection
// has a CloseWrite method. Errors wrap [syscall.ECONNREFUSED] and its like.
func (u *Userspace) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	remote, err := netip.ParseAddrPort(address)
	var conn net.Conn
	switch {
	case err != nil:
	case network == "tcp" || network == "tcp4" || network == "tcp6":
		conn, err = u.dialTCP(ctx, remote)
	case network == "udp" || network == "udp4" || network == "udp6":
		err = u.whileOpen(func() (err error) {
			to, protocol := fullAddress(remote)
			conn, err = gonet.DialUDP(u.stack, nil, &to, protocol)
			return err
		})
	default:
		err = net.UnknownNetworkError(network)
	}
	if err != nil {
		return nil, fmt.Errorf("dial %s %s: %w", network, address, err)
	}
	return conn, nil
}

// dialTCP is gonet's dial in two halves, so that Close can come between them
// but not during the first.
func (u *Userspace) dialTCP(ctx context.Context, remote netip.AddrPort) (net.Conn, error) {
	var events waiter.Queue
	entry, done := waiter.NewChannelEntry(waiter.WritableEvents)
	events.EventRegister(&entry)
	defer events.EventUnregister(&entry)

	var endpoint tcpip.Endpoint
	err := u.whileOpen(func() error {
		to, protocol := fullAddress(remote)
		var failure tcpip.Error
		if endpoint, failure = u.stack.NewEndpoint(tcp.ProtocolNumber, protocol, &events); failure != nil {
			return connectError(failure)
		}
		return connectError(endpoint.Connect(to))
	})
	if errors.Is(err, syscall.EINPROGRESS) {
		select {
		case <-done:
			err = connectError(endpoint.LastError())
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if err != nil {
		if endpoint != nil {
			endpoint.Close()
		}
		return nil, err
	}
	return gonet.NewTCPConn(&events, endpoint), nil
}

func connectError(failure tcpip.Error) error {
	switch failure.(type) {
	case nil:
		return nil
	case *tcpip.ErrConnectStarted:
		return syscall.EINPROGRESS
	case *tcpip.ErrConnectionRefused:
		return syscall.ECONNREFUSED
	case *tcpip.ErrHostUnreachable:
		return syscall.EHOSTUNREACH
	case *tcpip.ErrNetworkUnreachable:
		return syscall.ENETUNREACH
	case *tcpip.ErrTimeout:
		return syscall.ETIMEDOUT
	}
	return errors.New(failure.String())
}

// ListenTCP accepts connections from the mesh. With the zero or the IPv6
// unspecified address, it listens on all addresses of both IP versions.
func (u *Userspace) ListenTCP(local netip.AddrPort) (net.Listener, error) {
	l := new(listener)
	err := u.whileOpen(func() (err error) {
		address, protocol := fullAddress(local)
		l.Listener, err = gonet.ListenTCP(u.stack, address, protocol)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("listen on the mesh at TCP port %d: %w", local.Port(), err)
	}
	return l, nil
}

// ListenUDP receives datagrams from the mesh. It reads local as ListenTCP does.
func (u *Userspace) ListenUDP(local netip.AddrPort) (net.PacketConn, error) {
	var conn net.PacketConn
	err := u.whileOpen(func() (err error) {
		address, protocol := fullAddress(local)
		conn, err = gonet.DialUDP(u.stack, &address, nil, protocol)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("listen on the mesh at UDP port %d: %w", local.Port(), err)
	}
	return conn, nil
}

func (u *Userspace) whileOpen(f func() error) error {
	u.mu.RLock()
	defer u.mu.RUnlock()
	if u.closed {
		return net.ErrClosed
	}
	return f()
}

// listener fails with net.ErrClosed once it is closed, as servers expect.
type listener struct {
	net.Listener
	closed atomic.Bool
}

func (l *listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil && l.closed.Load() {
		return nil, net.ErrClosed
	}
	return conn, err
}

func (l *listener) Close() error {
	l.closed.Store(true)
	return l.Listener.Close()
}

func fullAddress(a netip.AddrPort) (tcpip.FullAddress, tcpip.NetworkProtocolNumber) {
	ip := a.Addr().Unmap()
	full := tcpip.FullAddress{Port: a.Port()}
	if ip.IsValid() && !ip.IsUnspecified() {
		full.Addr = tcpip.AddrFromSlice(ip.AsSlice())
	}
	if ip.Is4() {
		return full, ipv4.ProtocolNumber
	}
	return full, ipv6.ProtocolNumber
}
