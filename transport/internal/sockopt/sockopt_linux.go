package sockopt

import "golang.org/x/sys/unix"

// CanShare tells whether SharePort works here.
const CanShare = true

// SharePort lets other sockets with this option bind the same port.
func SharePort(fd uintptr) {
	_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
}

// ControlStream tunes the TCP side of a link.
func ControlStream(fd uintptr) {
	// Segments fit in 1,280 bytes, so a hop that silently drops larger packets
	// cannot stall the handshake.
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_MAXSEG, 1220)
	// Unsent data waits in our queues, where messages overtake frames.
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 128<<10)
	// A stream that is dead while UDP still works ends after 20 s.
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, 20_000)
}
