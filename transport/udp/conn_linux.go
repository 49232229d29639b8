package udp

import (
	"errors"
	"net"

	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/transport/internal/loop"
	"github.com/plait-mesh/plait/transport/internal/sockopt"
)

// conn is one of the kernel's sockets on a port.
type conn struct {
	outlet
	reader *reader
	source *loop.Source
}

func newConn(bound *net.UDPConn) (*conn, error) {
	file, err := loop.Take(bound)
	if err != nil {
		return nil, err
	}
	raw, err := file.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	address := unmap(bound.LocalAddr().(*net.UDPAddr).AddrPort()).Addr()
	return &conn{outlet: outlet{file: file, raw: raw, ipv4: address.Is4(), wildcard: address.IsUnspecified()}}, raw.Control(tune)
}

func (c *conn) close() error {
	if c.source != nil {
		c.source.Stop()
		_ = c.raw.Control(c.reader.drain)
	}
	return c.file.Close()
}

// tune sets the options that a socket works without, only less well.
func tune(descriptor uintptr) {
	fd := int(descriptor)
	sockopt.SharePort(descriptor)
	// With CAP_NET_ADMIN these pass the system's limit on buffers.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferSize)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, bufferSize)
	// The caller probes for the path's MTU, so the kernel must not fragment.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE)
}

// setOption is a variable so that tests can play a kernel without offloads.
var setOption = unix.SetsockoptInt

// SetOffloads turns GSO and GRO on, as far as the kernel has them, or off.
func (s *Socket) SetOffloads(on bool) {
	on = on && !garbledSizes()
	gso, gro, flag := on, on, 0
	if on {
		flag = 1
	}
	for _, c := range s.conns {
		_ = c.raw.Control(func(fd uintptr) { // fails only on a closed socket
			if !on && s.gro.Load() {
				c.reader.endGRO(fd)
			}
			gso = setOption(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, 0) == nil && gso
			gro = setOption(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, flag) == nil && gro
		})
	}
	s.gso.Store(gso)
	s.gsoRests.Store(false)
	s.gro.Store(gro)
}
