package link

import (
	"io"
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// direct is a TCP connection whose reads and writes keep the Go scheduler out of
// their system calls, which cannot block. Otherwise each message to an idle node
// wakes the runtime's monitor thread, and that costs more than the message.
type direct struct {
	*net.TCPConn
	raw syscall.RawConn
}

func directly(conn net.Conn) net.Conn {
	if tcp, ok := conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			return direct{tcp, raw}
		}
	}
	return conn
}

func (d direct) Read(p []byte) (int, error) {
	n, err := transfer(d.raw.Read, unix.SYS_READ, p)
	if n == 0 && err == nil && len(p) > 0 {
		return 0, io.EOF
	}
	return n, err
}

func (d direct) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		n, err = transfer(d.raw.Write, unix.SYS_WRITE, p[done:])
		done += n
	}
	return done, err
}

// transfer makes one read or write that moves something, as soon as whenReady lets it.
func transfer(whenReady func(func(fd uintptr) bool) error, call uintptr, p []byte) (int, error) {
	var n uintptr
	var errno unix.Errno
	err := whenReady(func(fd uintptr) bool {
		for errno = unix.EINTR; errno == unix.EINTR; {
			n, _, errno = unix.RawSyscall(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
		}
		return errno != unix.EAGAIN
	})
	switch {
	case err != nil:
		return 0, err
	case errno != 0:
		return 0, errno
	}
	return int(n), nil
}
