package wireguard

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"

	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/internal/iprange"
)

// socketBuffer is asked of the kernel for each direction.
const socketBuffer = 2 << 20

var errLoop = errors.New("its endpoint is the address of a WireGuard client")

// socket is the library's [conn.Bind], on a port that is bound already. The library's
// own could not be bound before a reload commits, or to one address, and takes 16 MiB.
type socket struct {
	conn        *net.UDPConn
	plane       *dataplane.Plane
	in, out     *window
	onHandshake func()
	open        atomic.Bool

	// These are the reader's.
	control [64]byte
	last    *endpoint // which most datagrams share with the one before
	lent    *byte     // the buffer of the last datagram, if that had data
}

func newSocket(udp *net.UDPConn, plane *dataplane.Plane, in, out *window, onHandshake func()) *socket {
	// Smaller buffers only cost speed.
	_ = udp.SetReadBuffer(socketBuffer)
	_ = udp.SetWriteBuffer(socketBuffer)
	tune(udp)
	return &socket{conn: udp, plane: plane, in: in, out: out, onHandshake: onHandshake, last: &endpoint{}}
}

func (s *socket) Open(uint16) ([]conn.ReceiveFunc, uint16, error) {
	s.open.Store(true)
	return []conn.ReceiveFunc{s.receive}, s.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port(), nil
}

// Close is also called before Open.
func (s *socket) Close() error {
	if !s.open.Swap(false) {
		return nil
	}
	return s.conn.Close()
}

func (s *socket) receive(buffers [][]byte, sizes []int, from []conn.Endpoint) (int, error) {
	buffer := buffers[0]
	// The library keeps a buffer only for a session that it knows, so junk fills no window.
	if s.lent != nil && s.lent != &buffer[0] {
		s.in.enter(1)
		s.in.wait()
	}
	s.lent = nil
	size, controlSize, _, remote, err := s.conn.ReadMsgUDPAddrPort(buffer, s.control[:])
	if errors.Is(err, net.ErrClosed) {
		return 0, err
	} else if err != nil {
		return 0, nil // no error of a UDP socket lasts, and the library would stop for good
	}
	if isData(buffer[:size]) {
		s.lent = &buffer[0]
	}
	if by := (path{netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port()), localAddress(s.control[:controlSize])}); by != s.last.path {
		s.last = by.endpoint()
	}
	sizes[0], from[0] = size, s.last
	return 1, nil
}

func isData(message []byte) bool {
	return len(message) > device.MessageKeepaliveSize && message[0] == device.MessageTransportType
}

func (s *socket) Send(messages [][]byte, to conn.Endpoint) (err error) {
	for _, message := range messages {
		if failure := s.send(message, to.(*endpoint)); failure != nil {
			s.plane.Drops.Add(counters.SendFailed, 1)
			err = failure
		}
		switch {
		case isData(message):
			s.out.leave(1)
		case message[0] == device.MessageInitiationType, message[0] == device.MessageResponseType:
			s.onHandshake()
		}
	}
	return err
}

func (s *socket) send(message []byte, to *endpoint) error {
	// A datagram for a client's address would be sealed again, and could go round for ever.
	members := s.plane.Directory.Load()
	if iprange.Covers(cmp.Or(members.Owner(to.Remote.Addr()), members.Self).Clients, to.Remote.Addr()) {
		return errLoop
	}
	_, _, err := s.conn.WriteMsgUDPAddrPort(message, to.control, to.Remote)
	if err != nil && to.control != nil { // the machine may have lost that address
		_, err = s.conn.WriteToUDPAddrPort(message, to.Remote)
	}
	return err
}

func (*socket) ParseEndpoint(text string) (conn.Endpoint, error) {
	return parsePath(text).endpoint(), nil
}

func (*socket) SetMark(uint32) error { return nil }
func (*socket) BatchSize() int       { return 1 }
