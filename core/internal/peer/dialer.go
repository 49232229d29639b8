package peer

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/transport/identity"
)

// A peer is redialled quickly for the first minute, and then at leisure.
const (
	firstRedial = 50 * time.Millisecond
	quickRedial = time.Second
	quickTries  = 60
	slowRedial  = 5 * time.Second
)

func redialAfter(failures int) time.Duration {
	delay := min(firstRedial<<min(failures, 10), quickRedial)
	if failures > quickTries {
		delay = slowRedial
	}
	return delay/2 + rand.N(delay/2)
}

// Config is a peer that the operator has named.
type Config struct {
	Name string
	// Address is a host:port.
	Address string
	Terms   Terms
}

// dialer keeps up the link to one configured peer.
type dialer struct {
	Name, Address string
	terms         atomic.Pointer[Terms]
	m             *Manager
	actor         *actor.Actor[*dialActor]
	unsubscribe   func()

	mu       sync.Mutex // owns what follows, which only reports read
	resolved []netip.AddrPort
	since    time.Time
	failure  error
}

// SetPeers makes these the configured peers. A link that is no longer one of
// them closes, unless its other end wants it. One to a peer's old address stays
// until the new address gives another.
func (m *Manager) SetPeers(peers []Config) {
	wanted := map[string]Config{}
	for _, peer := range peers {
		wanted[peer.Name] = peer
	}
	for name, d := range m.dialers.All() {
		peer, stays := wanted[name]
		if stays && peer.Address == d.Address {
			d.terms.Store(&peer.Terms)
			continue
		}
		d.stop()
		if stays {
			if l := m.linkNamed(name); l != nil && l.origin != inbound {
				l.outdated.Store(true)
			}
			m.dialers.Set(name, m.startDialer(peer))
		} else {
			m.dialers.Remove(name, d)
			m.refusers.forget(name)
		}
	}
	for name, peer := range wanted {
		if m.dialers.Get(name) == nil {
			m.dialers.Set(name, m.startDialer(peer))
		}
	}
	for _, l := range m.links.All() {
		l.wake()
	}
	m.table.Wake()
}

func (m *Manager) startDialer(peer Config) *dialer {
	d := &dialer{Name: peer.Name, Address: peer.Address, m: m, since: time.Now()}
	d.terms.Store(&peer.Terms)
	d.actor = actor.New(m.group, actor.Spec[*dialActor]{
		Name: "dial:" + peer.Name, Kind: "dialer",
		New: func() *dialActor { return &dialActor{dialer: d} },
	})
	d.unsubscribe = m.Changed.Subscribe(d.actor.Wake)
	d.actor.Start()
	return d
}

func (d *dialer) stop() {
	d.unsubscribe()
	d.actor.Stop()
}

func (m *Manager) linkNamed(name string) *link {
	for _, l := range m.links.All() {
		if l.name == name {
			return l
		}
	}
	return nil
}

// fail notes why there is no link, and reports whether that is news.
func (d *dialer) fail(err error, wasUp bool) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if wasUp || d.failure == nil {
		d.since = time.Now()
	}
	news := d.failure == nil || d.failure.Error() != err.Error()
	d.failure = err
	return news
}

func (d *dialer) attempt(ctx context.Context) {
	addresses, err := d.m.resolve(ctx, d.Address)
	if err == nil {
		d.mu.Lock()
		d.resolved = addresses
		d.mu.Unlock()
		if l := d.m.linkNamed(d.Name); l != nil && slices.Contains(addresses, l.dialledAt) && l.outdated.Swap(false) {
			return // the new address is another name for the old
		}
		err = d.m.dial(ctx, addresses, purpose{origin: configured}, func(c *identity.Certificate) error {
			if c.Name != d.Name {
				return fmt.Errorf("%s%s%s; correct the peer's name or its address", c.Name, wrongNode, d.Name)
			}
			return nil
		})
	}
	if l := d.m.linkNamed(d.Name); l != nil && !l.outdated.Load() {
		return // a suspect link is no failure yet
	}
	if err != nil && ctx.Err() == nil && d.fail(err, false) {
		d.m.log.Warn("no link", "peer", d.Name, "error", err)
	}
}

// dialActor is a dialer's actor. Each attempt runs beside it, so that it can be cut short.
type dialActor struct {
	*dialer
	failures  int
	next      time.Duration
	cancel    context.CancelFunc
	done      chan struct{} // nil between attempts
	replacing *link         // the one that the attempt found, if any
}

func (d *dialActor) Step() time.Duration {
	now, l := clock.Now(), d.m.linkNamed(d.Name)
	linked := l != nil && !l.wantsReplacing()
	if linked && l == d.replacing {
		d.Stop() // it answers again
	}
	if d.done != nil {
		select {
		case <-d.done:
			d.Stop()
			d.next = now + redialAfter(d.failures)
			d.failures++
		default:
			return actor.Never
		}
	}
	if linked {
		s := l.state()
		if s.cost > 0 {
			d.failures = 0
		}
		if s.suspectSince != 0 {
			return s.suspectSince + redialSuspect - now
		}
		return actor.Never
	}
	if now < d.next {
		return d.next - now
	}
	ctx, cancel := context.WithCancel(d.m.tasks.Context())
	done := make(chan struct{})
	d.cancel, d.done, d.replacing = cancel, done, l
	go func() {
		defer d.actor.Wake()
		defer close(done)
		_ = d.m.group.Protect("dialling "+d.Name, func() error { d.attempt(ctx); return nil }) // which has logged it
	}()
	return actor.Never
}

func (d *dialActor) Stop() {
	if d.done != nil {
		d.cancel()
		<-d.done
		d.done, d.replacing = nil, nil
	}
}
