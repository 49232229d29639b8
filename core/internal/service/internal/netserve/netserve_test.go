package netserve

import (
	"context"
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// backlog is a listener whose nil connections stand for a passing error.
type backlog struct {
	net.Listener
	conns  chan net.Conn
	closed chan struct{}
}

func (b *backlog) Accept() (net.Conn, error) {
	select {
	case conn := <-b.conns:
		if conn == nil {
			return nil, syscall.EMFILE
		}
		return conn, nil
	case <-b.closed:
		return nil, net.ErrClosed
	}
}

func (b *backlog) Close() error {
	close(b.closed)
	return nil
}

func TestAcceptKeepsToItsLimitAndOutlivesErrors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &backlog{conns: make(chan net.Conn, 10), closed: make(chan struct{})}
		var clients []net.Conn
		for range 5 {
			client, server := net.Pipe()
			clients = append(clients, client)
			l.conns <- nil
			l.conns <- server
		}
		var begun, ended atomic.Int32
		expect := func(wantBegun, wantEnded int32) {
			t.Helper()
			if begun.Load() != wantBegun || ended.Load() != wantEnded {
				t.Errorf("%d handlers began and %d ended, want %d and %d", begun.Load(), ended.Load(), wantBegun, wantEnded)
			}
		}
		g := NewGroup()
		g.Accept(l, 2, func(_ context.Context, conn net.Conn) {
			begun.Add(1)
			_, _ = io.Copy(io.Discard, conn)
			ended.Add(1)
		})
		time.Sleep(time.Minute)
		expect(2, 0)
		_ = clients[0].Close()
		time.Sleep(time.Minute)
		expect(3, 1)
		_ = g.Close()
		expect(begun.Load(), begun.Load())
	})
}
