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
	"time"
)

const (
	// maxConnections is for each listener. More wait in its backlog.
	maxConnections = 1024
	dialTimeout    = 30 * time.Second
)

// relay copies both ways until both have ended, and then closes far. The end
// of one direction is passed on while the other flows.
func relay(ctx context.Context, near, far net.Conn) {
	defer far.Close()
	abort := func() {
		for _, conn := range []net.Conn{near, far} {
			// A reset keeps a broken stream from looking complete.
			if tcp, ok := conn.(*net.TCPConn); ok {
				_ = tcp.SetLinger(0)
			}
			_ = conn.Close()
		}
	}
	defer context.AfterFunc(ctx, abort)()
	pass := func(to, from net.Conn) {
		_, err := io.Copy(to, from)
		if half, ok := to.(interface{ CloseWrite() error }); err == nil && ok {
			_ = half.CloseWrite() // if to is broken, reading it will tell
		} else {
			abort()
		}
	}
	done := make(chan struct{})
	go func() {
		pass(near, far)
		close(done)
	}()
	pass(far, near)
	<-done
}
