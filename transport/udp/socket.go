// Package udp moves datagrams in batches. On Linux one system call carries
// many of them (recvmmsg, sendmmsg), and the kernel joins and splits runs of
// equal size (GRO, GSO). Nothing allocates per datagram.
package udp

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"

	"github.com/plait-mesh/plait/transport/internal/sockopt"
)

// bufferSize is asked of the kernel for each direction of each socket.
const bufferSize = 4 << 20

// Options says how to bind a [Socket].
type Options struct {
	// Readers is how many cores can receive at once. The kernel keeps each sender
	// with one reader. Systems other than Linux have one.
	Readers int
	// Offloads turns on GSO and GRO where the kernel has them.
	Offloads bool
	// Share allows a port that another Socket of this process holds.
	Share bool
	// Tentative marks a socket that may close again at once, until [Socket.Confirm].
	Tentative bool
	// NewReceiver is called once for each reader.
	NewReceiver func() Receiver
	// Opened, unless nil, gets each of the kernel's sockets before it sends. Some open later.
	Opened func(syscall.RawConn)
}

// Receiver takes the datagrams of one reader. Its calls come one at a time, and
// must not block.
type Receiver interface {
	// Receive may change the datagram, and keep it until Flush.
	Receive(datagram []byte, from netip.AddrPort, on *Socket)
	// Flush ends a batch.
	Flush()
}

// Socket is a bound UDP port.
type Socket struct {
	address   netip.AddrPort
	conns     []*conn
	outlets   outlets
	opened    func(syscall.RawConn)
	gso, gro  atomic.Bool
	gsoRests  atomic.Bool // since the kernel has refused it of late
	tentative atomic.Bool
	closed    atomic.Bool
}

// Path is where a datagram goes, and from where.
type Path struct {
	Socket *Socket
	Remote netip.AddrPort
	// Source, if valid, is the address to send from on a wildcard socket.
	Source netip.Addr
}

// Listen binds a port and starts to receive. network is "udp", "udp4" or "udp6".
func Listen(network, address string, options Options) (*Socket, error) {
	s := &Socket{opened: options.Opened}
	if s.opened == nil {
		s.opened = func(syscall.RawConn) {}
	}
	s.tentative.Store(options.Tentative)
	count := 1
	if sockopt.CanShare {
		count = max(options.Readers, 1)
	}
	for i := range count {
		// The first bind is exclusive, so that it notices another program.
		if err := s.bind(network, address, options.Share || i > 0); err != nil {
			return nil, errors.Join(err, s.Close())
		}
		address = s.address.String()
	}
	s.SetOffloads(options.Offloads)
	for _, c := range s.conns {
		if err := c.start(s, options.NewReceiver()); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	return s, nil
}

func (s *Socket) bind(network, address string, share bool) error {
	var config net.ListenConfig
	if share {
		config.Control = sockopt.Control(sockopt.SharePort)
	}
	packetConn, err := config.ListenPacket(context.Background(), network, address)
	if err != nil {
		return err
	}
	bound := packetConn.(*net.UDPConn)
	s.address = unmap(bound.LocalAddr().(*net.UDPAddr).AddrPort())
	// Smaller buffers than we ask for only cost speed.
	_ = bound.SetReadBuffer(bufferSize)
	_ = bound.SetWriteBuffer(bufferSize)
	c, err := newConn(bound)
	if err == nil {
		s.conns = append(s.conns, c)
		s.opened(c.raw)
	}
	return err
}

// Address is the bound address. It is unspecified for a wildcard socket.
func (s *Socket) Address() netip.AddrPort { return s.address }

// Confirm says that a tentative socket is to stay.
func (s *Socket) Confirm() { s.tentative.Store(false) }

// Lasts reports whether the socket is neither tentative nor closed.
func (s *Socket) Lasts() bool { return !s.tentative.Load() && !s.closed.Load() }

// Offloads tells which offloads are in use.
func (s *Socket) Offloads() (gso, gro bool) { return s.usesGSO(), s.gro.Load() }

func (s *Socket) usesGSO() bool { return s.gso.Load() && !s.gsoRests.Load() }

// Close releases the port, and waits for the readers. Closing again does nothing.
func (s *Socket) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	s.outlets.close()
	var err error
	for _, c := range s.conns {
		err = errors.Join(err, c.close())
	}
	return err
}

// Send writes one datagram at once.
func (p *Path) Send(datagram []byte) error { return p.send(datagram) }

func unmap(address netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}
