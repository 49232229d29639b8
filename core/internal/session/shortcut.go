package session

import (
	"cmp"
	"crypto/rand"
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/aead"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
	"github.com/plait-mesh/plait/core/internal/session/shortcut"
)

const (
	// maxAttempts is how many shortcuts a node may be trying for before it offers another.
	maxAttempts = 8
	// maxPaths is how many one attempt probes.
	maxPaths = 32
	// shortcutLife is how long one stays without traffic. Its pings keep NAT
	// mappings open meanwhile.
	shortcutLife = 5 * time.Minute
)

// directPath is the lane of a shortcut that both ends have agreed on.
type directPath struct {
	lane      *lane.Lane
	monitor   *liveness.Monitor
	route     shortcut.Comparison
	addresses []netip.Addr // of this machine
	usedAt    time.Duration
	received  uint64
	suspect   bool
}

func (t *sessionActor) wantsShortcut(s *state) bool {
	return t.Shortcuts.Load() && t.plane.Neighbours.Get(s.Keyring.Remote().ID) == nil && t.plane.Permits(s.Keyring.Remote().ID)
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
	for _, local := range t.links.ObservedAddrs() {
		for _, address := range []netip.AddrPort{local.Observed, netip.AddrPortFrom(local.Source, local.Socket.Address().Port())} {
			if text := address.String(); address.IsValid() && !slices.Contains(offer.Candidates, text) && len(offer.Candidates) < shortcut.MaxCandidates {
				offer.Candidates = append(offer.Candidates, text)
			}
		}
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
	locals := t.links.ObservedAddrs()
	locals, d.addresses = locals[:min(len(locals), shortcut.MaxCandidates)], t.links.LocalAddrs()
	d.monitor = liveness.NewMonitor(d.lane, liveness.Options{
		Candidates: t.candidates(agreed.Theirs, locals, d.addresses),
		Source:     func(to netip.Addr) netip.Addr { return t.sourceFor(to, locals) },
	})
	s.direct = d
}

// sourceFor returns the address of this machine that datagrams for an offered one
// arrive at. Replies from any other would not pass the NAT at the other end.
func (t *sessionActor) sourceFor(to netip.Addr, locals []peer.Local) netip.Addr {
	for _, local := range locals {
		if to.IsValid() && (to == local.Source || to == local.Observed.Addr()) {
			return local.Source
		}
	}
	if t.links.HasUplinks() && len(locals) > 0 {
		return locals[0].Source // the kernel might pick a backup
	}
	return netip.Addr{}
}

// candidates pairs the other end's addresses with those of ours that can reach them.
func (t *sessionActor) candidates(theirs *wirepb.Offer, locals []peer.Local, addresses []netip.Addr) (paths []underlay.Path) {
	for _, remote := range shortcut.Candidates(theirs.GetCandidates(), len(locals) > 0 && locals[0].Source.IsLoopback()) {
		if t.plane.Directory.Load().Tunnelled(remote.Addr(), addresses) {
			continue
		}
		for _, local := range locals {
			// One probe leaves from the address that the kernel picks, and one from the link's.
			for _, source := range []netip.Addr{t.sourceFor(netip.Addr{}, locals), local.Source} {
				path, from := underlay.NewPath(local.Socket, remote, source), cmp.Or(source, local.Socket.Address().Addr())
				if (from.Is4() == remote.Addr().Is4() || from == netip.IPv6Unspecified()) && !slices.Contains(paths, path) && len(paths) < maxPaths {
					paths = append(paths, path)
				}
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
	barred := path != nil && (t.plane.Directory.Load().Tunnelled(path.Remote().Addr(), d.addresses) || t.links.Spares(path.Source()))
	if d.monitor.Dead() || now-d.usedAt > shortcutLife || barred {
		t.closeShortcut(s)
		s.negotiation.Failed(now)
		return actor.Never
	}
	if path == nil {
		return again
	}
	if s.Direct.Swap(d.lane) == nil || d.suspect != d.monitor.Suspect() {
		d.suspect = d.monitor.Suspect()
		t.onShortcut()
	}
	route := t.route(s)
	if active && route.Live() && d.route.Due(now, s.activeUntil) {
		s.negotiation.Succeeded()
		d.monitor.ProbeNow()
		t.echoes.add(&echo{to: s, answered: func(r reply) { d.route.Answered(clock.Now(), r.roundTrip) }}, t.pingBy(s, route))
	}

	// With no route, a shortcut is the only way, and is used whatever its state.
	inUse, measured := s.Shortcut.Load() != nil, d.monitor.Figures()
	use := route.Lane == nil || d.monitor.Sound() && (!route.Live() || route.Lane.Suspect.Load() ||
		d.route.Matches(measured.RoundTrip, 1-(1-measured.LossIn)*(1-measured.LossOut), inUse))
	if use && !inUse {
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
		if s.Direct.Swap(nil) != nil {
			t.onShortcut()
		}
	}
}
