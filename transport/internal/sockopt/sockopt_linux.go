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
	// On a lossy link, a lone message is repeated six times before the waits double.
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_THIN_LINEAR_TIMEOUTS, 1)
	// A stream that is dead while UDP still works ends after 45 s. Two stalls of
	// 10 s in a row, one for the data and one for its acknowledgement, must not end it.
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, 45_000)
}
