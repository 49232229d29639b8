// Package netserve runs the loops of a small server, and ends them all at once.
package netserve

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// retryDelay follows an error that may pass, such as a lack of descriptors.
const retryDelay = 100 * time.Millisecond

// Group owns some sockets and the goroutines that serve them.
type Group struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// NewGroup returns a group that serves nothing yet.
func NewGroup() *Group {
	g := new(Group)
	g.ctx, g.cancel = context.WithCancel(context.Background())
	return g
}

// Close closes every socket, and waits for every goroutine.
func (g *Group) Close() error {
	g.cancel()
	g.running.Wait()
	return nil
}

// Go runs f, and closes socket when f returns or the group closes.
func (g *Group) Go(socket io.Closer, f func(context.Context)) {
	g.running.Go(func() {
		closed := make(chan struct{})
		ctx, cancel := context.WithCancel(g.ctx)
		context.AfterFunc(ctx, func() {
			_ = socket.Close()
			close(closed)
		})
		f(ctx)
		cancel()
		<-closed
	})
}

// TryGo runs f, which keeps one of slots meanwhile, unless none is free. Only the
// group's own goroutines may call it.
func (g *Group) TryGo(slots chan struct{}, f func(context.Context)) {
	select {
	case slots <- struct{}{}:
		g.running.Go(func() {
			f(g.ctx)
			<-slots
		})
	default:
	}
}

// Accept handles each connection to l in a goroutine of its own. While limit are
// open, the next waits in l's backlog.
func (g *Group) Accept(l net.Listener, limit int, handle func(context.Context, net.Conn)) {
	slots := make(chan struct{}, limit)
	g.Go(l, func(ctx context.Context) {
		for {
			select {
			case slots <- struct{}{}:
			case <-ctx.Done():
				return
			}
			conn, err := l.Accept()
			if err != nil {
				<-slots
				if !retry(ctx, err) {
					return
				}
				continue
			}
			g.Go(conn, func(ctx context.Context) {
				handle(ctx, conn)
				<-slots
			})
		}
	})
}

// Receive handles the datagrams to conn one at a time. Each is valid only
// during the call.
func (g *Group) Receive(conn net.PacketConn, handle func(ctx context.Context, datagram []byte, from net.Addr)) {
	g.Go(conn, func(ctx context.Context) {
		buffer := make([]byte, 1<<16)
		for {
			n, from, err := conn.ReadFrom(buffer)
			if err == nil {
				handle(ctx, buffer[:n], from)
			} else if !retry(ctx, err) {
				return
			}
		}
	})
}

// retry waits a moment and returns true, unless the socket is gone for good.
func retry(ctx context.Context, err error) bool {
	if errors.Is(err, net.ErrClosed) || errors.Is(err, io.EOF) {
		return false
	}
	select {
	case <-time.After(retryDelay):
		return true
	case <-ctx.Done():
		return false
	}
}
