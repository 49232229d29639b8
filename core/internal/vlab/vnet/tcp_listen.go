package vnet

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
)

// maxBacklog limits a listener's connections that are opening or wait for Accept.
const maxBacklog = 4096

type listener struct {
	binding
	opening int
	ready   []*conn
	closed  bool
	changed sync.Cond
}

// Listen implements underlay.Network.
func (p *Process) Listen(network, address string, share bool) (net.Listener, error) {
	h := p.host
	defer h.network.lock().Unlock()
	bound, err := p.bind(network, address)
	if err == nil && slices.ContainsFunc(h.listeners, func(l *listener) bool { return bound.clashes(&l.binding, share) }) {
		err = syscall.EADDRINUSE
	}
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	l := &listener{binding: bound}
	l.changed.L = &h.network.mu
	h.listeners = append(h.listeners, l)
	return l, nil
}

// listenerFor prefers one that is bound to the very address, and then the newest.
func (h *Host) listenerFor(to netip.AddrPort) (best *listener) {
	for _, l := range h.listeners {
		if l.takes(to) && (best == nil || best.at != to || l.at == to) {
			best = l
		}
	}
	return best
}

func (l *listener) answer(key connKey, syn *packet) {
	r, found := l.process.host.lookUp(key.remote.Addr(), key.local.Addr())
	if !found || l.opening+len(l.ready) == maxBacklog {
		return
	}
	c := l.process.newConn(key, r.mtu())
	c.listener = l
	l.opening++
	c.synchronise(&syn.tcp)
	c.sendNew(flagSYN, nil)
}

func (l *listener) enqueue(c *conn) {
	if l.opening--; l.closed {
		c.reset(net.ErrClosed)
		return
	}
	l.ready = append(l.ready, c)
	l.changed.Broadcast()
}

func (l *listener) Accept() (net.Conn, error) {
	defer l.process.host.network.lock().Unlock()
	for !l.closed && (len(l.ready) == 0 || l.process.paused()) {
		l.changed.Wait()
	}
	if l.closed {
		return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: l.Addr(), Err: net.ErrClosed}
	}
	c := l.ready[0]
	l.ready, c.claimed = slices.Delete(l.ready, 0, 1), true
	return c, nil
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.at) }

func (l *listener) Close() error {
	defer l.process.host.network.lock().Unlock()
	l.close()
	return nil
}

func (l *listener) close() {
	h := l.process.host
	h.listeners = slices.DeleteFunc(h.listeners, func(other *listener) bool { return other == l })
	for _, c := range l.ready {
		c.reset(net.ErrClosed)
	}
	l.ready, l.closed = nil, true
	l.changed.Broadcast()
}
