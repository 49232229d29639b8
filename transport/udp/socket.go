// Package udp moves datagrams in batches. On Linux one system call carries
// many of them (recvmmsg, sendmmsg), and the kernel joins and splits runs of
// equal size (GRO, GSO). Nothing allocates per datagram.
package udp

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/plait-mesh/plait/transport/internal/sockopt"
)

// bufferSize is asked of the kernel for each direction of each socket.
const bufferSize = 4 << 20

// Options says how to bind a [Socket].
type Options struct {
	// Readers is how many goroutines receive. The kernel keeps each sender with
	// one of them. Systems other than Linux have one.
	Readers int
	// Offloads turns on GSO and GRO where the kernel has them.
	Offloads bool
	// Share allows a port that another Socket of this process holds.
	Share bool
	// NewReceiver is called once for each reader.
	NewReceiver func() Receiver
}

// Receiver takes the datagrams of one reader.
type Receiver interface {
	// Receive may change the datagram, and keep it until Flush.
	Receive(datagram []byte, from netip.AddrPort, on *Socket)
	// Flush ends a batch.
	Flush()
}

// Socket is a bound UDP port.
type Socket struct {
	address  netip.AddrPort
	conns    []*net.UDPConn
	sender   syscall.RawConn
	gso, gro atomic.Bool
	readers  sync.WaitGroup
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
	s := &Socket{}
	count := 1
	if sockopt.CanShare {
		count = max(options.Readers, 1)
	}
	for i := range count {
		// The first bind is exclusive, so that it notices another program.
		conn, err := bind(network, address, options.Share || i > 0)
		if err != nil {
			return nil, errors.Join(err, s.Close())
		}
		s.conns = append(s.conns, conn)
		address = conn.LocalAddr().String()
	}
	s.address = unmap(s.conns[0].LocalAddr().(*net.UDPAddr).AddrPort())
	var err error
	if s.sender, err = s.conns[0].SyscallConn(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.SetOffloads(options.Offloads)
	for _, conn := range s.conns {
		receiver := options.NewReceiver()
		s.readers.Go(func() { s.read(conn, receiver) })
	}
	return s, nil
}

func bind(network, address string, share bool) (*net.UDPConn, error) {
	var config net.ListenConfig
	if share {
		config.Control = sockopt.Control(sockopt.SharePort)
	}
	packetConn, err := config.ListenPacket(context.Background(), network, address)
	if err != nil {
		return nil, err
	}
	conn := packetConn.(*net.UDPConn)
	// Smaller buffers than we ask for only cost speed.
	_ = conn.SetReadBuffer(bufferSize)
	_ = conn.SetWriteBuffer(bufferSize)
	if err := sockopt.Apply(conn, tune); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// Address is the bound address. It is unspecified for a wildcard socket.
func (s *Socket) Address() netip.AddrPort { return s.address }

// Offloads tells which offloads are in use.
func (s *Socket) Offloads() (gso, gro bool) { return s.gso.Load(), s.gro.Load() }

// Close releases the port, and waits for the readers.
func (s *Socket) Close() error {
	var err error
	for _, conn := range s.conns {
		err = errors.Join(err, conn.Close())
	}
	s.readers.Wait()
	return err
}

// Send writes one datagram at once.
func (p *Path) Send(datagram []byte) error {
	_, _, err := p.Socket.conns[0].WriteMsgUDPAddrPort(datagram, p.appendSource(nil), p.Remote)
	return err
}

func unmap(address netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}
