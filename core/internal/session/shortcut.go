package session

import (
	"bytes"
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
)

const (
	secretSize    = 32
	maxCandidates = 8

	// Traffic is worth a shortcut once it has been seen at this many ticks with no
	// pause. A node that greets a thousand others so does not probe them all.
	sustained = 4
	// maxAttempts is how many shortcuts a node may be trying for before it offers another.
	maxAttempts = 8

	offerEvery = 500 * time.Millisecond
	offerTries = 4
	// After each attempt that fails, the next waits twice as long.
	firstPause = 2 * time.Second
	lastPause  = 2 * time.Minute
	// shortcutLife is how long one stays without traffic. Its pings keep NAT
	// mappings open meanwhile.
	shortcutLife = 5 * time.Minute

	compareEvery = 500 * time.Millisecond
	// A shortcut saves the relays work, so it wins a tie. It is taken when it is
	// no worse than the route by more than these, and left at twice as much.
	delayTie = 500 * time.Microsecond
	lossTie  = 0.08
)

// shortcutState is a session's attempt at a direct path. One end offers a secret
// and its addresses, the other answers with its own, and both then ping all of
// them, which opens the NATs on either side.
type shortcutState struct {
	offer    *wirepb.Offer // ours, or our answer
	offers   int           // how often it has been sent as an offer
	lane     *lane.Lane
	monitor  *liveness.Monitor
	openedAt time.Duration
	usedAt   time.Duration
	received uint64
	nextAt   time.Duration // for the next offer, or the next comparison
	failures int
	// ticks counts how often the present traffic has moved activeUntil on.
	ticks    int
	lastTick time.Duration

	// The route, which the shortcut has to match.
	routedDelay liveness.RoundTrip
	routedLoss  liveness.Loss
}

func (t *sessionActor) wantsShortcut(s *state) bool {
	return t.Shortcuts.Load() && t.plane.Neighbours.Get(s.Keyring.Remote().ID) == nil
}

func (t *sessionActor) stepShortcut(s *state, now time.Duration, active bool) (again time.Duration) {
	switch {
	case !t.wantsShortcut(s):
		t.closeShortcut(s)
	case s.lane != nil:
		return t.watchShortcut(s, now, active)
	case !active || s.Keyring.Sealing() == nil || s.Holding():
		s.ticks = 0
	case s.ticks < sustained:
		if s.lastTick != s.activeUntil {
			s.ticks, s.lastTick = s.ticks+1, s.activeUntil
		}
	case now < s.nextAt:
	case s.offers == 0 && t.attempts() >= maxAttempts:
		s.nextAt = now + offerEvery
	case s.offers == offerTries:
		t.giveUpShortcut(s, now)
	default:
		if s.offer == nil {
			s.offer = t.newOffer(random())
		}
		s.offers++
		s.nextAt = now + offerEvery
		t.send(s, &wirepb.Control{Body: &wirepb.Control_Offer{Offer: s.offer}})
	}
	return actor.Never
}

// attempts counts the shortcuts that are being probed for and have no path yet.
func (t *sessionActor) attempts() (count int) {
	for _, s := range t.states {
		if s.lane != nil && s.lane.Path() == nil || s.lane == nil && s.offers > 0 && clock.Now() < s.nextAt {
			count++
		}
	}
	return count
}

func (t *sessionActor) newOffer(secret []byte) *wirepb.Offer {
	offer := &wirepb.Offer{Secret: secret, Nonce: random(), Lane: uint32(t.plane.FreeLane()), Aes: aead.HasAES}
	_, addresses := t.links.ObservedAddrs()
	for _, address := range addresses[:min(len(addresses), maxCandidates)] {
		offer.Candidates = append(offer.Candidates, address.String())
	}
	return offer
}

func (t *sessionActor) offered(s *state, theirs *wirepb.Offer) {
	repeated := s.lane != nil && bytes.Equal(s.offer.GetSecret(), theirs.GetSecret())
	// Of two offers that cross, the one from the lower id stands.
	crossed := s.lane == nil && s.offers > 0 && t.plane.Identity.ID < s.Keyring.Remote().ID
	switch {
	case !t.wantsShortcut(s) || len(theirs.GetSecret()) != secretSize:
		return
	case crossed:
		t.send(s, &wirepb.Control{Body: &wirepb.Control_Offer{Offer: s.offer}})
		return
	case !repeated:
		if s.lane != nil && clock.Now()-s.openedAt < offerEvery {
			return // no member has us ping new addresses more often than this
		}
		t.closeShortcut(s)
		s.offer = t.newOffer(theirs.GetSecret())
		t.openShortcut(s, theirs, false)
	}
	if s.lane != nil {
		t.send(s, &wirepb.Control{Body: &wirepb.Control_Answer{Answer: s.offer}})
	}
}

func (t *sessionActor) answered(s *state, theirs *wirepb.Offer) {
	if s.lane == nil && s.offers > 0 && bytes.Equal(s.offer.GetSecret(), theirs.GetSecret()) {
		t.openShortcut(s, theirs, true)
	}
}

func (t *sessionActor) openShortcut(s *state, theirs *wirepb.Offer, first bool) {
	var opened *lane.Lane
	opened = lane.New(lane.Config{
		Neighbour: s.Keyring.Remote().ID,
		Local:     lane.Index(s.offer.GetLane()),
		Remote:    lane.Index(theirs.GetLane() & lane.MaxIndex),
		Secret:    shortcutSecret(s.offer, theirs, first),
		First:     first,
		AES:       s.offer.GetAes() && theirs.GetAes(),
		OnTraffic: t.actor.Wake,
		OnProbe: liveness.OnProbe(func(a liveness.Arrival) {
			t.actor.Offer(func(*sessionActor) {
				if s.lane == opened {
					s.monitor.Heard(a)
				}
			})
		}),
	})
	if t.plane.Lanes.Add(opened.Local, opened) != opened {
		t.giveUpShortcut(s, clock.Now())
		return
	}
	s.lane, s.monitor = opened, liveness.NewMonitor(opened, netip.Addr{}, nil)
	s.monitor.Candidates = t.candidates(theirs)
	s.openedAt, s.usedAt, s.nextAt = clock.Now(), clock.Now(), 0
	s.routedDelay = liveness.RoundTrip{Window: liveness.ShortcutWindow}
}

func random() []byte {
	data := make([]byte, secretSize)
	_, _ = rand.Read(data) // it never fails
	return data
}

// shortcutSecret has a part from each end, so that an offer which is answered
// twice never gives the same keys twice.
func shortcutSecret(ours, theirs *wirepb.Offer, first bool) []byte {
	if !first {
		ours, theirs = theirs, ours
	}
	return bytes.Join([][]byte{ours.GetSecret(), theirs.GetNonce()}, nil)
}

// candidates pairs the other end's addresses with the sockets that can reach them.
func (t *sessionActor) candidates(theirs *wirepb.Offer) (paths []underlay.Path) {
	sockets, ours := t.links.ObservedAddrs()
	onLoopback := len(ours) > 0 && ours[0].Addr().IsLoopback()
	directory := t.plane.Directory.Load()
	for _, text := range theirs.GetCandidates()[:min(len(theirs.GetCandidates()), maxCandidates)] {
		remote, err := netip.ParseAddrPort(text)
		ip := remote.Addr().Unmap()
		remote = netip.AddrPortFrom(ip, remote.Port())
		usable := ip.IsGlobalUnicast() || ip.IsLoopback() && onLoopback
		if err != nil || !usable || directory.Captures(ip) {
			continue
		}
		for _, socket := range sockets[:min(len(sockets), maxCandidates)] {
			if bound := socket.Address().Addr(); bound.Is4() == ip.Is4() || bound == netip.IPv6Unspecified() {
				paths = append(paths, underlay.NewPath(socket, remote, netip.Addr{}))
			}
		}
	}
	return paths
}

func (t *sessionActor) watchShortcut(s *state, now time.Duration, active bool) time.Duration {
	again := s.monitor.Step()
	if received, _ := s.lane.Bytes(); active || received != s.received {
		s.received, s.usedAt = received, now
	}
	path := s.lane.Path()
	if s.monitor.Dead() || now-s.usedAt > shortcutLife || path != nil && t.plane.Directory.Load().Captures(path.Remote().Addr()) {
		t.giveUpShortcut(s, now)
		return actor.Never
	}
	if active && path != nil && now >= s.nextAt {
		s.nextAt, s.failures = now+compareEvery, 0
		t.measure(s, now)
	}

	inUse := s.Shortcut.Load() != nil
	if use := s.monitor.Sound() && (s.matchesRoute(inUse) || !t.route(s).Live()); use && !inUse {
		s.Shortcut.Store(s.lane)
		t.log.Debug("shortcut taken", "to", t.plane.Directory.Load().NameOf(s.lane.Neighbour), "address", path.Remote())
	} else if !use {
		s.Shortcut.Store(nil)
	}
	return again
}

// measure pings along the route, and has the shortcut probed as often as if it
// were in use.
func (t *sessionActor) measure(s *state, now time.Duration) {
	s.monitor.ProbeNow()
	s.routedLoss.Sent(now)
	t.echoes.add(&echo{to: s, answered: func(r reply) {
		s.routedDelay.Add(clock.Now(), r.roundTrip)
		s.routedLoss.Answered()
	}}, t.pingBy(s, t.route(s)))
}

func (s *shortcutState) matchesRoute(inUse bool) bool {
	delay, loss := delayTie, lossTie
	if inUse {
		delay, loss = 2*delay, 2*loss
	}
	routed := s.routedDelay.Least()
	return routed > 0 && s.monitor.RoundTrip() <= routed+delay && s.monitor.Loss() <= s.routedLoss.Share()+loss
}

func (t *sessionActor) giveUpShortcut(s *state, now time.Duration) {
	failures := s.failures
	t.closeShortcut(s)
	s.nextAt, s.failures = now+min(firstPause<<min(failures, 10), lastPause), failures+1
}

func (t *sessionActor) closeShortcut(s *state) {
	if s.lane != nil {
		s.Shortcut.Store(nil)
		t.plane.Lanes.Remove(s.lane.Local, s.lane)
	}
	s.shortcutState = shortcutState{failures: s.failures}
}
