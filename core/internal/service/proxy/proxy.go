// Package proxy joins a userspace node to the programs on its host. [SOCKS] lets
// them reach the mesh; [ExposeTCP] and [ExposeUDP] let the mesh reach them.
//
// Each takes over the socket that it is given. Closing the result closes that
// socket and every connection, and waits for their goroutines.
package proxy

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxConnections is for each listener. More wait in its backlog.
	maxConnections = 1024
	dialTimeout    = 30 * time.Second
)

// end is one of the two connections that a relay joins.
type end struct {
	net.Conn
	// halfClosed is set once we have nothing more to write to it.
	halfClosed atomic.Bool
}

// relay copies both ways until both have ended, and then closes far. The end
// of one direction is passed on while the other flows.
func relay(ctx context.Context, near, far net.Conn) {
	defer far.Close()
	// Until both directions have ended in order, whatever closes a connection resets
	// it, the death of this process too. So a broken stream never looks complete.
	resetOnClose(true, near, far)
	abort := func() {
		_ = near.Close()
		_ = far.Close()
	}
	defer context.AfterFunc(ctx, abort)()
	pass := func(to, from *end) {
		_, err := io.Copy(to.Conn, from.Conn)
		// A socket tells of a reset only once, and the other direction may have heard it.
		broken := err != nil || disconnected(from.Conn) && !from.halfClosed.Load()
		if half, ok := to.Conn.(interface{ CloseWrite() error }); ok && !broken {
			to.halfClosed.Store(true)
			_ = half.CloseWrite() // if to is broken, reading it will tell
		} else {
			abort()
		}
	}
	a, b := &end{Conn: near}, &end{Conn: far}
	var other sync.WaitGroup
	other.Go(func() { pass(a, b) })
	pass(b, a)
	other.Wait()
	resetOnClose(false, near, far)
}

func resetOnClose(reset bool, conns ...net.Conn) {
	seconds := -1
	if reset {
		seconds = 0
	}
	for _, conn := range conns {
		if tcp, ok := conn.(interface{ SetLinger(int) error }); ok {
			_ = tcp.SetLinger(seconds) // fails only if it is closed
		}
	}
}
