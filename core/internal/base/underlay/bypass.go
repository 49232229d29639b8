package underlay

import (
	"net"
	"slices"
	"sync"
	"syscall"
)

// Mark is on the packets that bypass an exit.
const Mark = 7524

// Bypass knows a node's own sockets, and marks them while it uses an exit, so that its
// links never lead into its tunnel. The zero value is ready, and a nil one does nothing.
type Bypass struct {
	mu      sync.Mutex
	on      bool
	sockets []syscall.RawConn
	open    int // how many were, at the last look
}

// Add takes a socket until it is closed.
func (b *Bypass) Add(socket syscall.RawConn) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.sockets) > 2*b.open {
		b.each(func(uintptr) {})
	}
	if b.sockets = append(b.sockets, socket); b.on {
		_ = socket.Control(func(fd uintptr) { setMark(fd, Mark) })
	}
}

// AddConn is [Bypass.Add] for a connection or a listener.
func (b *Bypass) AddConn(conn syscall.Conn) {
	if socket, err := conn.SyscallConn(); err == nil {
		b.Add(socket)
	}
}

// Set marks all the sockets, or takes their marks off. Who lacks the privilege for
// that lacks it for the rules of an exit too.
func (b *Bypass) Set(on bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.on == on {
		return
	}
	mark := 0
	if b.on = on; on {
		mark = Mark
	}
	b.each(func(fd uintptr) { setMark(fd, mark) })
}

// On reports whether the sockets are marked.
func (b *Bypass) On() bool {
	if b == nil {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.on
}

// each forgets those that have closed.
func (b *Bypass) each(do func(fd uintptr)) {
	b.sockets = slices.DeleteFunc(b.sockets, func(socket syscall.RawConn) bool { return socket.Control(do) != nil })
	b.open = len(b.sockets)
}

// bypassingListener adds what it accepts.
type bypassingListener struct {
	*net.TCPListener
	bypass *Bypass
}

func (l bypassingListener) Accept() (net.Conn, error) {
	conn, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	l.bypass.AddConn(conn)
	return conn, nil
}
