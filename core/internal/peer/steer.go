package peer

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/peer/steering"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// steer decides which links the strategies have, tells the topics and the members
// service, and returns how soon to decide again.
func (t *table) steer(links []*link) time.Duration {
	m, now, again := t.m, clock.Now(), steering.Never
	members := m.plane.Directory.Load()
	if members == nil {
		return again // the node is still being put together
	}
	states, views := make([]state, len(links)), make([]steering.Link, len(links))
	for i, l := range links {
		states[i] = l.state()
		views[i] = t.viewOf(l, states[i], now)
		if held := l.damping.heldUntil - now; held > 0 {
			again = min(again, held)
		}
	}
	verdicts, soon := steering.Decide(now, members, !m.plane.NoRelay.Load(), views)

	neighbours, listed := map[routing.NodeID]topic.Neighbour{}, map[routing.NodeID]directory.Link{}
	for i, l := range links {
		s, v, rank := states[i], verdicts[i], views[i].Rank
		t.carryOut(l, v)
		// A stall that nobody can do anything about is no news for the members.
		if v.Bridge && !members.HasStandbyRouter {
			rank = l.steadyRank(s, now)
		}
		neighbours[l.id] = topic.Neighbour{Link: l.topics, Cost: s.cost, Info: s.info, Avoided: v.Avoided != "", Optional: v.Optional, Standby: v.Standby}
		listed[l.id] = directory.Link{
			RoundTrip: s.info.RoundTrip.Truncate(time.Microsecond), Surcharge: (s.cost - s.info.RoundTrip).Truncate(time.Microsecond),
			Loss: s.info.LossIn, Rank: rank,
		}
	}
	m.topics.SetNeighbours(neighbours)
	m.listed.Store(&listed)
	return min(again, soon)
}

func (t *table) viewOf(l *link, s state, now time.Duration) steering.Link {
	view := steering.Link{
		Neighbour: l.id, Cost: s.cost, Costed: s.terms.Cost > 0, Backup: s.terms.Backup, ProvenAt: s.provenAt, Was: *l.verdict.Load(),
	}
	if s.suspectSince != 0 {
		view.Rank, view.SuspectSince = directory.Suspect, s.suspectSince
		view.Destinations = slices.DeleteFunc(s.destinations[:], func(id routing.NodeID) bool { return id == routing.Nobody })
		return view
	}
	if l.damping.failed {
		l.damping = damping{heldUntil: now + t.flaps.hold(now, l.id, l.ends())}
	}
	view.Rank = l.steadyRank(s, now)
	return view
}

// steadyRank is a link's rank while it answers.
func (l *link) steadyRank(s state, now time.Duration) directory.Rank {
	switch {
	case now < l.damping.heldUntil:
		return directory.Unstable
	case s.terms.Backup:
		return directory.Backup
	case s.grade == measure.Failing:
		return directory.Failing
	case s.grade == measure.VeryLossy:
		return directory.Lossy
	}
	return directory.Good
}

func (t *table) carryOut(l *link, v steering.Verdict) {
	was := l.verdict.Swap(&v)
	l.lead().lane.Direct.Store(v.Direct)
	l.lead().lane.Bridge.Store(v.Bridge)
	if v.Probe {
		l.probeNow()
	}
	if v.Standby != was.Standby {
		l.shareOut(clock.Now())
	}
	if v.Failed {
		t.noteFailure(l)
	}
	switch log := t.m.log; v.Avoided {
	case was.Avoided:
	case "":
		log.Info("link in use again", "peer", l.name)
	case status.AvoidedUnstable:
		log.Warn("link held back, since it keeps failing", "peer", l.name)
	default:
		log.Info("link avoided", "peer", l.name, "reason", v.Avoided)
	}
}

// noteFailure counts a failure once, though it may first move traffic and later end the link.
func (t *table) noteFailure(l *link) {
	if !l.damping.failed {
		l.damping.failed = true
		t.flaps.note(clock.Now(), l.id, l.ends())
	}
}

// Neighbours returns the links for this node's record. The map must not be changed.
func (m *Manager) Neighbours() map[routing.NodeID]directory.Link { return *m.listed.Load() }

// SetRelay says whether the node carries other members' traffic.
func (m *Manager) SetRelay(relay bool) {
	m.plane.NoRelay.Store(!relay)
	m.Wake()
}

// Wake has the links judged again, as after a change of the directory.
func (m *Manager) Wake() { m.table.Wake() }
