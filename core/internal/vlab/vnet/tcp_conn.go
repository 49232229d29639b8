package vnet

import (
	"cmp"
	"context"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"
)

// Dial implements underlay.Network. The connection has the methods CloseWrite and
// SetLinger, as a [net.TCPConn] does.
func (p *Process) Dial(ctx context.Context, to netip.AddrPort, source netip.Addr) (net.Conn, error) {
	h := p.host
	defer h.network.lock().Unlock()
	fail := func(err error) error {
		return &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(to), Err: err}
	}
	r, found := h.lookUp(to.Addr(), source)
	switch {
	case p.dead:
		return nil, fail(net.ErrClosed)
	case ctx.Err() != nil:
		return nil, fail(ctx.Err())
	case !found:
		return nil, fail(syscall.ENETUNREACH)
	case !source.IsValid():
		source = r.sourceFor(to.Addr())
	case !h.owns(source):
		return nil, fail(syscall.EADDRNOTAVAIL)
	}
	c := p.newConn(connKey{netip.AddrPortFrom(source, h.freePort()), to}, r.mtu())
	defer context.AfterFunc(ctx, func() {
		defer h.network.lock().Unlock()
		c.changed.Broadcast()
	})()
	for !c.ended && (!c.established || p.paused()) {
		if c.next == 0 && !p.paused() {
			c.sendNew(flagSYN, nil)
		}
		if c.changed.Wait(); ctx.Err() != nil {
			c.reset(ctx.Err())
		}
	}
	if c.ended {
		return nil, fail(c.failure)
	}
	c.claimed = true
	return c, nil
}

func (c *conn) opError(op string, err error) error {
	return &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

func (c *conn) Read(into []byte) (int, error) {
	defer c.network.lock().Unlock()
	for ; ; c.changed.Wait() {
		switch {
		case c.closed:
			return 0, c.opError("read", net.ErrClosed)
		case c.readDeadline.passed:
			return 0, c.opError("read", os.ErrDeadlineExceeded)
		case c.process.paused():
			c.wakeOnResume()
		case c.buffered > 0 || len(into) == 0:
			return c.consume(into), nil
		case c.gotFIN:
			return 0, io.EOF
		case c.ended:
			return 0, c.opError("read", c.failure)
		}
	}
}

func (c *conn) Write(data []byte) (written int, err error) {
	defer c.network.lock().Unlock()
	for {
		switch {
		case c.closed:
			return written, c.opError("write", net.ErrClosed)
		case c.writeDeadline.passed:
			return written, c.opError("write", os.ErrDeadlineExceeded)
		case c.process.paused():
			c.wakeOnResume()
		case c.ended || c.finishing:
			return written, c.opError("write", cmp.Or(c.failure, error(syscall.EPIPE)))
		case len(c.unsent) < maxUnsent:
			size := min(len(data)-written, maxUnsent-len(c.unsent))
			c.unsent = append(c.unsent, data[written:written+size]...)
			c.push()
			if written += size; written == len(data) {
				return written, nil
			}
			continue
		}
		c.changed.Wait()
	}
}

// wakeOnResume is for a connection that may have left its host by then.
func (c *conn) wakeOnResume() { c.network.schedule(c.process.pausedUntil, c.changed.Broadcast) }

// CloseWrite sends a FIN after what has been written.
func (c *conn) CloseWrite() error {
	defer c.network.lock().Unlock()
	c.process.do(c.finish)
	return nil
}

// SetLinger with zero makes Close reset the connection.
func (c *conn) SetLinger(seconds int) error {
	defer c.network.lock().Unlock()
	c.abort = seconds == 0
	return nil
}

// Close resets the connection if there is unread data, and otherwise finishes it in the background.
func (c *conn) Close() error {
	defer c.network.lock().Unlock()
	if c.closed {
		return c.opError("close", net.ErrClosed)
	}
	c.closed = true
	c.changed.Broadcast()
	c.process.do(c.release)
	return nil
}

func (c *conn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c *conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.remote) }

func (c *conn) SetDeadline(t time.Time) error {
	return cmp.Or(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *conn) SetReadDeadline(t time.Time) error  { return c.setDeadline(&c.readDeadline, t) }
func (c *conn) SetWriteDeadline(t time.Time) error { return c.setDeadline(&c.writeDeadline, t) }

type deadline struct {
	timer  *timer
	passed bool
}

func (c *conn) setDeadline(d *deadline, t time.Time) error {
	defer c.network.lock().Unlock()
	if d.timer == nil {
		d.timer = c.network.newTimer(func() {
			d.passed = true
			c.changed.Broadcast()
		})
	}
	d.timer.stop()
	if d.passed = false; t.After(time.Now()) {
		d.timer.set(t.Sub(c.network.start))
	} else if !t.IsZero() {
		d.timer.expire()
	}
	return nil
}
