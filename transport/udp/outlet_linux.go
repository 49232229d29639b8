package udp

import (
	"maps"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	maxOutlets   = 64
	outletBuffer = 1 << 20
)

// An outlet is bound to one of these groups, which nobody joins. So it has the port,
// sends from whichever address suits, and receives nothing.
var (
	nowhere4 = [4]byte{233, 252, 0, 1}
	nowhere6 = [16]byte{0xff, 0x0e, 10: 0x0d, 0xb8, 15: 1}
)

// outlet is a kernel socket to send on.
type outlet struct {
	file *os.File
	raw  syscall.RawConn
	ipv4 bool
	// wildcard is set if datagrams may choose their source address.
	wildcard bool
}

// outlets keeps one slow destination from starving the rest. Datagrams that wait in
// an interface's queue count against their socket's buffer. So each destination that
// finds the shared buffer full gets a socket of its own.
type outlets struct {
	own    atomic.Pointer[map[netip.Addr]*outlet]
	mu     sync.Mutex // held to change own
	closed bool
}

func (p *Path) outlet() *outlet {
	if own := p.Socket.outlets.own.Load(); own != nil {
		if o := (*own)[p.Remote.Addr()]; o != nil {
			return o
		}
	}
	return &p.Socket.conns[0].outlet
}

// divert reports whether a datagram that an outlet has refused may try another.
func (p *Path) divert(from *outlet, errno unix.Errno) bool {
	s, to := p.Socket, p.Remote.Addr()
	if errno != unix.EAGAIN || from != &s.conns[0].outlet {
		return false
	}
	s.outlets.mu.Lock()
	defer s.outlets.mu.Unlock()
	if p.outlet() != from {
		return true
	}
	own := s.outlets.withRoom()
	if s.outlets.closed || len(own) >= maxOutlets {
		return false
	}
	o, err := openOutlet(to.Is4(), s.address.Port())
	if err == nil {
		s.opened(o.raw)
		own[to] = o
	}
	s.outlets.own.Store(&own)
	return err == nil
}

// withRoom returns a copy of the map. If that is full, it closes the outlets in which
// nothing waits.
func (all *outlets) withRoom() map[netip.Addr]*outlet {
	own := map[netip.Addr]*outlet{}
	if was := all.own.Load(); was != nil {
		maps.Copy(own, *was)
	}
	if len(own) >= maxOutlets {
		maps.DeleteFunc(own, func(_ netip.Addr, o *outlet) bool { return o.isEmpty() && o.file.Close() == nil })
	}
	return own
}

func (all *outlets) close() {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.closed = true
	if own := all.own.Swap(nil); own != nil {
		for _, o := range *own {
			_ = o.file.Close()
		}
	}
}

func (o *outlet) isEmpty() bool {
	waiting := 0
	_ = o.raw.Control(func(fd uintptr) { waiting, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	return waiting == 0
}

func openOutlet(ipv4 bool, port uint16) (*outlet, error) {
	family, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Port: int(port), Addr: nowhere6})
	if ipv4 {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Port: int(port), Addr: nowhere4}
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	tune(uintptr(fd))
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, outletBuffer)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, outletBuffer)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0)
	// The file is made while the socket still blocks, which keeps it from Go's poller.
	o := &outlet{file: os.NewFile(uintptr(fd), "udp"), ipv4: ipv4, wildcard: true}
	if err = unix.SetNonblock(fd, true); err == nil {
		err = unix.Bind(fd, address)
	}
	if err == nil {
		o.raw, err = o.file.SyscallConn()
	}
	if err != nil {
		_ = o.file.Close()
		return nil, err
	}
	return o, nil
}
