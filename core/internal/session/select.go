package session

import (
	"fmt"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	maxHops     = routing.MaxHops
	demandEvery = time.Second
	probeEvery  = 200 * time.Millisecond
)

// route is the way that the session's traffic takes if it has no shortcut.
func (t *sessionActor) route(s *state) dataplane.NextHop {
	return t.plane.Route(s.Table.Load(), s.Keyring.Remote().ID)
}

// selectTable sees to a session that needs a route. With none, it asks every
// strategy. With one, and traffic, it asks the strategies that it would rather
// use, and moves once such a route has settled and a ping has crossed it.
func (t *sessionActor) selectTable(s *state, now time.Duration, active bool) {
	to, current := s.Keyring.Remote().ID, t.route(s)
	demanded := s.demanded
	s.demanded = nil
	if current.Live() && !active || !t.plane.Permits(to) {
		return
	}
	for _, better := range t.plane.Tables() {
		if current.Live() && better == current.Table {
			return
		}
		switch via := t.plane.NextHopIn(better, to); {
		case via.Live():
			if current.Live() && !better.Closing.Load() && now-via.Entry.Since >= dataplane.Settled && now >= s.probeAt {
				t.probe(s, via)
				defer func() { s.probeAt = now + probeEvery }()
			}
		case better.Closing.Load() && better != s.Table.Load(), better.Unreachable(to, now):
		default:
			t.demand(s, better, demanded[better], now)
		}
	}
}

// demand asks a strategy for a route, unless it is not yet time to ask again.
func (t *sessionActor) demand(s *state, in *fib.Table, next, now time.Duration) {
	if now >= next {
		in.Demand(s.Keyring.Remote().ID)
		next = now + demandEvery
	}
	if s.demanded == nil {
		s.demanded = map[*fib.Table]time.Duration{}
	}
	s.demanded[in] = next
}

func (t *sessionActor) probe(s *state, via dataplane.NextHop) {
	t.echoes.add(&echo{to: s, answered: func(reply) {
		to := s.Keyring.Remote().ID
		if via.Table.Route(to) == via.Entry && s.Table.Swap(via.Table) != via.Table {
			t.log.Debug("traffic moved", "to", t.plane.Directory.Load().NameOf(to), "strategy", via.Table.Name)
		}
	}}, t.pingBy(s, via))
}

// demandForClass asks the strategy that a class of traffic would rather follow.
func (t *sessionActor) demandForClass(s *state, now time.Duration) {
	if now < s.classAt {
		return
	}
	if in, to := s.Wanted.Swap(nil), s.Keyring.Remote().ID; in != nil && t.plane.Permits(to) && !in.Unreachable(to, now) && !t.plane.NextHopIn(in, to).Live() {
		in.Demand(to)
		s.classAt = now + demandEvery
	}
}

// refusal says why no frame may leave for a member, if none may.
func (s *Service) refusal(m *directory.Member) error {
	if t := s.plane.RefusedBy(m.ID); t != nil {
		return fmt.Errorf("strategy %s refuses traffic to %s; \"plait inspect %[1]s\" may say why", t.Name, m.Name())
	}
	return nil
}
