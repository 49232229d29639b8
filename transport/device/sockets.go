package device

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"
)

// listenBacklog is how many connections wait for Accept.
const listenBacklog = 1024

// DialContext connects through the mesh. The network is "tcp" or "udp", and the
// address is an IP address with a port: no name is resolved. A TCP connection
// has CloseWrite and SetLinger methods. Errors wrap [syscall.ECONNREFUSED] and its like.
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
			return socketError(failure)
		}
		return socketError(endpoint.Connect(to))
	})
	if errors.Is(err, syscall.EINPROGRESS) {
		select {
		case <-done:
			err = socketError(endpoint.LastError())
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
	return newTCPConn(&events, endpoint), nil
}

func socketError(failure tcpip.Error) error {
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
	err := u.whileOpen(func() error {
		address, protocol := fullAddress(local)
		var failure tcpip.Error
		if l.endpoint, failure = u.stack.NewEndpoint(tcp.ProtocolNumber, protocol, &l.events); failure != nil {
			return socketError(failure)
		}
		// The port is free again at once, even while old connections wind down.
		l.endpoint.SocketOptions().SetReuseAddress(true)
		if failure = l.endpoint.Bind(address); failure == nil {
			failure = l.endpoint.Listen(listenBacklog)
		}
		if failure != nil {
			l.endpoint.Close()
			return socketError(failure)
		}
		address, failure = l.endpoint.GetLocalAddress()
		l.address = &net.TCPAddr{IP: address.Addr.AsSlice(), Port: int(address.Port)}
		return socketError(failure)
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

// listener is not gonet's, which hides the endpoints that newTCPConn needs.
type listener struct {
	endpoint tcpip.Endpoint
	events   waiter.Queue
	address  net.Addr
}

func (l *listener) Accept() (net.Conn, error) {
	entry, ready := waiter.NewChannelEntry(waiter.ReadableEvents)
	l.events.EventRegister(&entry)
	defer l.events.EventUnregister(&entry)
	for {
		endpoint, events, failure := l.endpoint.Accept(nil)
		switch failure.(type) {
		case nil:
			return newTCPConn(events, endpoint), nil
		case *tcpip.ErrWouldBlock:
			<-ready
		default:
			return nil, net.ErrClosed
		}
	}
}

func (l *listener) Addr() net.Addr { return l.address }

func (l *listener) Close() error {
	l.endpoint.Close()
	return nil
}

// newTCPConn turns keep-alives on, as package net does, so that a connection to
// a node that has vanished ends after two and a half minutes.
func newTCPConn(events *waiter.Queue, endpoint tcpip.Endpoint) net.Conn {
	const period = 15 * time.Second
	_ = endpoint.SetSockOpt(new(tcpip.KeepaliveIdleOption(period)))
	_ = endpoint.SetSockOpt(new(tcpip.KeepaliveIntervalOption(period)))
	endpoint.SocketOptions().SetKeepAlive(true)
	return &tcpConn{gonet.NewTCPConn(events, endpoint), endpoint}
}

// tcpConn tells a reset from an orderly end, in both directions.
type tcpConn struct {
	*gonet.TCPConn
	endpoint tcpip.Endpoint
}

// SetLinger with zero makes Close reset the connection, as that of a [net.TCPConn] does.
func (c *tcpConn) SetLinger(seconds int) error {
	c.endpoint.SocketOptions().SetLinger(tcpip.LingerOption{Enabled: seconds >= 0, Timeout: time.Duration(max(seconds, 0)) * time.Second})
	return nil
}

// Read reports a reset as [syscall.ECONNRESET], even if a write has been told of it first.
func (c *tcpConn) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	if err == nil || tcp.EndpointState(c.endpoint.State()) != tcp.StateError {
		return n, err
	}
	if errors.Is(err, io.EOF) || strings.HasSuffix(err.Error(), new(tcpip.ErrConnectionReset).String()) {
		err = &net.OpError{Op: "read", Net: "tcp", Err: syscall.ECONNRESET}
	}
	return n, err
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
