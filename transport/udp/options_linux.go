package udp

import (
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/transport/internal/sockopt"
)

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
	gso, gro, flag := on, on, 0
	if on {
		flag = 1
	}
	for _, conn := range s.conns {
		_ = sockopt.Apply(conn, func(fd uintptr) { // fails only on a closed socket
			gso = setOption(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, 0) == nil && gso
			gro = setOption(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, flag) == nil && gro
		})
	}
	s.gso.Store(gso)
	s.gro.Store(gro)
}
