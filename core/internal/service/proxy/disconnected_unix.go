//go:build unix

package proxy

import (
	"net"
	"syscall"
)

// disconnected reports whether the kernel is done with a connection: it was
// reset, or both directions have ended.
func disconnected(conn net.Conn) (gone bool) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) {
				_, err := syscall.Getpeername(int(fd))
				gone = err != nil
			})
		}
	}
	return gone
}
