package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	maxHandshakes = 128 // accepted connections that have not finished their handshake
	acceptPause   = 50 * time.Millisecond
)

// acceptor is the listener actor. It starts an accept loop for each new port.
type acceptor struct {
	m       *Manager
	serving map[net.Listener]bool
}

func (a *acceptor) Step() time.Duration {
	serving := map[net.Listener]bool{}
	for _, listener := range a.m.ports.Listeners() {
		serving[listener] = a.serving[listener] || a.m.tasks.Go("accepting", func() { a.m.accept(listener) })
	}
	a.serving = serving
	return actor.Never
}

func (m *Manager) accept(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			m.log.Warn("cannot accept a connection", "error", err)
			time.Sleep(acceptPause) // most likely out of descriptors, which takes time to pass
			continue
		}
		ctx, leave := m.handshakes.enter(m.tasks.Context(), conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr())
		if !m.tasks.Go("an inbound handshake", func() { m.serveInbound(ctx, conn, leave) }) {
			leave()
			_ = conn.Close()
		}
	}
}

// ServeGuests has serve take the connections that ask for no link. Each counts as
// a handshake for as long as it lasts.
func (m *Manager) ServeGuests(serve func(context.Context, net.Conn)) { m.guests.Store(&serve) }

func (m *Manager) serveInbound(ctx context.Context, conn net.Conn, leave func()) {
	defer leave()
	var (
		presented bool
		admitted  *identity.Certificate
	)
	h, greeting := m.handshake(purpose{}, func(der []byte) (_ *identity.Certificate, err error) {
		presented = true
		admitted, err = m.verifier.Admit(der)
		return admitted, err
	})
	if serve := m.guests.Load(); serve != nil {
		h.Guest = *serve
	}
	opened, err := h.Server(ctx, conn)
	leave()
	if err == nil {
		err = m.adopt(opened, greeting, purpose{origin: inbound})
	}
	from := conn.RemoteAddr().(*net.TCPAddr).IP.String()
	switch {
	case err == nil || m.tasks.Context().Err() != nil:
	case !presented || isDuplicate(err):
		m.log.Debug("no link from a connection", "from", from, "error", err)
	case !m.noteRefusal(admitted, err, inHandshake):
		m.log.Warn("link refused", "from", from, "error", err)
		m.turnedAway.add(clock.Now(), fmt.Sprintf("no link from %s: %s", from, plainLine(err.Error())))
	}
}

var errCrowded = errors.New("too many handshakes are under way")

// handshakeQueue bounds the handshakes under way. When it is full, the oldest from
// the source that has the most gives way, so stalled connections keep nobody out.
type handshakeQueue struct {
	mu      sync.Mutex
	waiting []*pendingHandshake // the oldest first
}

type pendingHandshake struct {
	from  netip.Addr
	evict context.CancelCauseFunc
}

// sourceOf groups IPv6 sources by /64, and leaves IPv4 ones as they are.
func sourceOf(address netip.Addr) netip.Addr {
	if address = address.Unmap(); address.Is4() {
		return address
	}
	return netip.PrefixFrom(address, 64).Masked().Addr()
}

func (l *handshakeQueue) enter(parent context.Context, from netip.Addr) (ctx context.Context, leave func()) {
	ctx, evict := context.WithCancelCause(parent)
	g := &pendingHandshake{sourceOf(from), evict}

	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.waiting) == maxHandshakes {
		counts := map[netip.Addr]int{}
		for _, other := range l.waiting {
			counts[other.from]++
		}
		l.remove(slices.MaxFunc(l.waiting, func(a, b *pendingHandshake) int { return counts[a.from] - counts[b.from] }))
	}
	l.waiting = append(l.waiting, g)
	return ctx, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.remove(g)
	}
}

func (l *handshakeQueue) remove(g *pendingHandshake) {
	g.evict(errCrowded)
	l.waiting = slices.DeleteFunc(l.waiting, func(other *pendingHandshake) bool { return other == g })
}
