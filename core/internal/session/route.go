package session

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	maxHops     = routing.MaxHops
	demandEvery = time.Second
	probeEvery  = 200 * time.Millisecond
)

// route is the way that the session's traffic takes if it has no shortcut.
func (t *tending) route(s *state) dataplane.Way {
	return t.plane.Route(s.Table.Load(), s.Keyring.Remote().ID)
}

// tendRoute sees to a session that needs a route. With none, it asks every
// strategy. With one, and traffic, it asks the strategies that it would rather
// use, and moves once such a route has settled and a ping has crossed it.
func (t *tending) tendRoute(s *state, now time.Duration, active bool) {
	to, current := s.Keyring.Remote().ID, t.route(s)
	demanded := s.demanded
	s.demanded = nil
	if current.Live() && !active {
		return
	}
	for _, better := range t.plane.Tables() {
		if current.Live() && better == current.Table {
			return
		}
		switch way := t.plane.WayIn(better, to); {
		case way.Live():
			if current.Live() && !better.Closing.Load() && now-way.Entry.Since >= dataplane.Settled && now >= s.probeAt {
				t.probe(s, way)
				defer func() { s.probeAt = now + probeEvery }()
			}
		case better.Closing.Load() && better != s.Table.Load(), better.Unreachable(to, now):
		default:
			t.demand(s, better, demanded[better], now)
		}
	}
}

// demand asks a strategy for a route, unless it is not yet time to ask again.
func (t *tending) demand(s *state, in *fib.Table, next, now time.Duration) {
	if now >= next {
		in.Demand(s.Keyring.Remote().ID)
		next = now + demandEvery
	}
	if s.demanded == nil {
		s.demanded = map[*fib.Table]time.Duration{}
	}
	s.demanded[in] = next
}

func (t *tending) probe(s *state, way dataplane.Way) {
	t.echoes.add(&echo{to: s, answered: func(reply) {
		to := s.Keyring.Remote().ID
		if way.Table.Route(to) == way.Entry && s.Table.Swap(way.Table) != way.Table {
			t.log.Debug("traffic moved", "to", t.plane.Directory.Load().NameOf(to), "strategy", way.Table.Name)
		}
	}}, t.pingBy(s, way))
}
