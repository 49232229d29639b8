package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/routing"
)

// handshakeMessage is about the size of either message of Noise IK, with its MAC.
const handshakeMessage = 100

// session is a daemon's traffic with one other.
type session struct {
	*node
	peer  *node
	lives [2]uint64 // of the two, as far as this one knows

	keyed bool
	// wanted says that a handshake is to be begun, and answer that one is to be answered.
	wanted, answer   bool
	askedAt, retryAt time.Duration

	held        []*frame
	follows     *host
	betterSince time.Duration // when a strategy that it would rather follow found a route
	activeUntil time.Duration
	stepAt      time.Duration
}

// sessionWith returns nil if the daemon knows no such member.
func (x *node) sessionWith(y *node) *session {
	theirs, s := x.recordOf(y.id), x.sessions[y.id]
	if theirs == nil {
		return nil
	}
	if lives := [2]uint64{x.life, theirs.life}; s == nil || s.lives != lives {
		s = &session{node: x, peer: y, lives: lives, stepAt: never, betterSince: never}
		x.sessions[y.id] = s
	}
	return s
}

// wakeSession follows news of a route or a member.
func (x *node) wakeSession(id routing.NodeID) {
	if x.daemon == nil {
		return
	}
	if s := x.sessions[id]; s != nil && s.waits() {
		s.stepAfter(0)
	}
}

func (s *session) waits() bool { return len(s.held) > 0 || s.wanted || s.answer }

// route returns the strategy whose route the traffic takes, if any. That may be stale.
func (s *session) route() *host {
	to := s.peer.id
	if s.follows != nil && s.follows.routes(to) {
		return s.follows
	}
	if h := s.routing(to); h != nil {
		s.follows = h
		return h
	}
	s.demand(to)
	for _, h := range s.hosts {
		if hop, verdict := h.table.Lookup(fib.Query{At: s.id, Destination: to}); verdict == fib.Forward && s.up(hop.Via) {
			return h
		}
	}
	return nil
}

// sendPacket sends a packet on its way, holds it or drops it.
func (x *node) sendPacket(f *frame) {
	s := x.sessionWith(f.to)
	if s == nil {
		return
	}
	s.activeUntil = x.net.now + activeFor
	switch h := s.route(); {
	case h != nil && s.keyed && len(s.held) == 0:
		if s.launch(f, h); h != x.preferred() {
			s.stepAfter(activeTick)
		}
	case h == nil && len(s.held) == 0 && x.unreachable(f.to.id), len(s.held) == holdPackets:
	default:
		f.heldAt, s.held = x.net.now, append(s.held, f)
		if len(s.held) == 1 {
			s.wanted = !s.keyed
			s.stepAfter(0)
		}
	}
}

func (s *session) launch(f *frame, h *host) {
	f.from, f.to, f.lives, f.strategy = s.node, s.peer, s.lives, h.number
	h.forward(f, nil)
}

func (s *session) stepAfter(wait time.Duration) {
	if n := s.net; n.now+wait < s.stepAt {
		s.stepAt = n.now + wait
		n.after(wait, func() {
			if s.stepAt == n.now && s.running && s.sessionWith(s.peer) == s {
				s.stepAt = never
				s.step()
			}
		})
	}
}

func (s *session) step() {
	now, h := s.net.now, s.route()
	if h != nil && s.answer {
		s.launch(&frame{kind: response}, h)
		s.answer = !h.routes(s.peer.id)
	}
	if h != nil && s.wanted && now >= s.retryAt {
		s.askedAt = cmp.Or(s.askedAt, now)
		s.retryAt = now + min(firstRetry+now-s.askedAt, lastRetry)
		s.launch(&frame{kind: initiation}, h)
	}
	if h == nil {
		s.held = slices.DeleteFunc(s.held, func(f *frame) bool { return now-f.heldAt >= fib.HoldTime })
	} else if s.keyed {
		for _, f := range s.held {
			s.launch(f, h)
		}
		s.held = nil
	}
	if s.moveToPreferred(); s.waits() && now < s.activeUntil+fib.HoldTime {
		s.stepAfter(activeTick)
	}
}

// moveToPreferred leaves a strategy that drains, once the other's route has stood and works.
func (s *session) moveToPreferred() {
	now, better := s.net.now, s.preferred()
	if s.follows == better {
		return
	}
	if better.demand(s.peer.id); !better.routes(s.peer.id) {
		s.betterSince = never
		return
	}
	s.betterSince = min(s.betterSince, now)
	if now-s.betterSince >= routeSettled && s.net.walk(s.node, s.peer, nil, true).Outcome == Arrived {
		s.follows, s.betterSince = better, never
	}
}

// deliver takes a frame at its destination.
func (x *node) deliver(f *frame) {
	s := x.sessionWith(f.from)
	if s == nil {
		return
	}
	s.activeUntil = x.net.now + activeFor
	switch genuine := f.lives == [2]uint64{s.lives[1], s.lives[0]}; {
	case genuine && f.ping == nil:
		s.keyed, s.wanted, s.answer = true, false, s.answer || f.kind == initiation
		s.stepAfter(0)
	case genuine && s.keyed:
		f.ping.arrived(f)
	case !s.keyed && !s.wanted:
		s.wanted = true
		s.stepAfter(0)
	}
}
