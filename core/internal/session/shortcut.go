package session

import (
	"crypto/rand"
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/aead"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
	"github.com/plait-mesh/plait/core/internal/session/shortcut"
)

const (
	// maxAttempts is how many shortcuts a node may be trying for before it offers another.
	maxAttempts = 8
	// shortcutLife is how long one stays without traffic. Its pings keep NAT
	// mappings open meanwhile.
	shortcutLife = 5 * time.Minute
)

// directPath is the lane of a shortcut that both ends have agreed on.
type directPath struct {
	lane     *lane.Lane
	monitor  *liveness.Monitor
	route    shortcut.Comparison
	usedAt   time.Duration
	received uint64
}

func (t *sessionActor) wantsShortcut(s *state) bool {
	return t.Shortcuts.Load() && t.plane.Neighbours.Get(s.Keyring.Remote().ID) == nil
}

func (t *sessionActor) stepShortcut(s *state, now time.Duration, active bool) (again time.Duration) {
	switch {
	case !t.wantsShortcut(s):
		t.closeShortcut(s)
		s.negotiation.Reset()
	case s.direct != nil:
		return t.watchShortcut(s, now, active)
	case !active || s.Keyring.Sealing() == nil || s.Holding():
		s.negotiation.Idle()
	default:
		if offer := s.negotiation.Traffic(now, s.activeUntil, t); offer != nil {
			t.send(s, offer)
		}
	}
	return actor.Never
}

// Busy implements [shortcut.Host].
func (t *sessionActor) Busy() bool {
	attempts, now := 0, clock.Now()
	for _, s := range t.states {
		if s.direct != nil && s.direct.lane.Path() == nil || s.negotiation.Offering(now) {
			attempts++
		}
	}
	return attempts >= maxAttempts
}

// NewOffer implements [shortcut.Host].
func (t *sessionActor) NewOffer(secret []byte) *wirepb.Offer {
	if secret == nil {
		secret = random()
	}
	offer := &wirepb.Offer{Secret: secret, Nonce: random(), Lane: uint32(t.plane.FreeLane()), Aes: aead.HasAES}
	_, addresses := t.links.ObservedAddrs()
	for _, address := range addresses[:min(len(addresses), shortcut.MaxCandidates)] {
		offer.Candidates = append(offer.Candidates, address.String())
	}
	return offer
}

func random() []byte {
	data := make([]byte, shortcut.SecretSize)
	_, _ = rand.Read(data) // it never fails
	return data
}

func (t *sessionActor) offered(s *state, theirs *wirepb.Offer) {
	if !t.wantsShortcut(s) {
		return
	}
	reply, agreement := s.negotiation.Offered(clock.Now(), theirs, t.plane.Identity.ID < s.Keyring.Remote().ID, t)
	if t.openShortcut(s, agreement); reply != nil {
		t.send(s, reply)
	}
}

// openShortcut does nothing without an agreement.
func (t *sessionActor) openShortcut(s *state, agreed *shortcut.Agreement) {
	if agreed == nil {
		return
	}
	t.closeShortcut(s)
	d := &directPath{usedAt: clock.Now()}
	d.lane = lane.New(lane.Config{
		Neighbour: s.Keyring.Remote().ID,
		Local:     lane.Index(agreed.Ours.GetLane()),
		Remote:    lane.Index(agreed.Theirs.GetLane() & lane.MaxIndex),
		Secret:    agreed.Secret(),
		First:     agreed.First,
		AES:       agreed.Ours.GetAes() && agreed.Theirs.GetAes(),
		OnTraffic: t.actor.Wake,
		OnProbe: liveness.OnProbe(func(a liveness.Arrival) {
			t.actor.Offer(func(*sessionActor) {
				if s.direct == d {
					d.monitor.Heard(a)
				}
			})
		}),
	})
	if t.plane.Lanes.Add(d.lane.Local, d.lane) != d.lane {
		s.negotiation.Failed(clock.Now())
		return
	}
	d.monitor = liveness.NewMonitor(d.lane, netip.Addr{}, nil)
	d.monitor.Candidates = t.candidates(agreed.Theirs)
	s.direct = d
}

// candidates pairs the other end's addresses with the sockets that can reach them.
func (t *sessionActor) candidates(theirs *wirepb.Offer) (paths []underlay.Path) {
	sockets, ours := t.links.ObservedAddrs()
	for _, remote := range shortcut.Candidates(theirs.GetCandidates(), len(ours) > 0 && ours[0].Addr().IsLoopback()) {
		if t.plane.Directory.Load().Captures(remote.Addr()) {
			continue
		}
		for _, socket := range sockets[:min(len(sockets), shortcut.MaxCandidates)] {
			if bound := socket.Address().Addr(); bound.Is4() == remote.Addr().Is4() || bound == netip.IPv6Unspecified() {
				paths = append(paths, underlay.NewPath(socket, remote, netip.Addr{}))
			}
		}
	}
	return paths
}

func (t *sessionActor) watchShortcut(s *state, now time.Duration, active bool) time.Duration {
	d := s.direct
	again := d.monitor.Step()
	if received, _ := d.lane.Bytes(); active || received != d.received {
		d.received, d.usedAt = received, now
	}
	path := d.lane.Path()
	if d.monitor.Dead() || now-d.usedAt > shortcutLife || path != nil && t.plane.Directory.Load().Captures(path.Remote().Addr()) {
		t.closeShortcut(s)
		s.negotiation.Failed(now)
		return actor.Never
	}
	if active && path != nil && d.route.Due(now) {
		s.negotiation.Succeeded()
		d.monitor.ProbeNow() // as often as if it were in use
		t.echoes.add(&echo{to: s, answered: func(r reply) { d.route.Answered(clock.Now(), r.roundTrip) }}, t.pingBy(s, t.route(s)))
	}

	inUse := s.Shortcut.Load() != nil
	if use := d.monitor.Sound() && (d.route.Matches(d.monitor.RoundTrip(), d.monitor.Loss(), inUse) || !t.route(s).Live()); use && !inUse {
		s.Shortcut.Store(d.lane)
		t.log.Debug("shortcut taken", "to", t.plane.Directory.Load().NameOf(d.lane.Neighbour), "address", path.Remote())
	} else if !use {
		s.Shortcut.Store(nil)
	}
	return again
}

func (t *sessionActor) closeShortcut(s *state) {
	if d := s.direct; d != nil {
		s.Shortcut.Store(nil)
		t.plane.Lanes.Remove(d.lane.Local, d.lane)
		s.direct = nil
	}
}
