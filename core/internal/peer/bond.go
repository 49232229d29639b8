package peer

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
)

const (
	// maxPaths is for each link: one for each uplink at either end.
	maxPaths = 2 * underlay.MaxUplinks
	// costHold keeps a link's cost after a change of its lead. So no route moves while the
	// node's other links change theirs, or for a short outage.
	costHold = 10 * time.Second
	// pathSettled is the age at which both ends know which uplinks a path crosses.
	pathSettled = 2 * time.Second
	// costMargin is a difference that never outweighs the order of the uplinks.
	costMargin = 2 * time.Millisecond
)

var errSpare = errors.New("another path crosses the same uplinks")

// bond is the table's state for choosing among a link's paths.
type bond struct {
	flaps         flaps[crossing]
	searches      map[string]*search // by uplink
	costHeldUntil time.Duration
	// roused is the suspicion of the lead for which other links have been probed.
	roused time.Duration
}

// join adds a path to the link that has a number.
func (t *table) join(p *path, l *link, number uint64, theirs *wirepb.Greeting) error {
	if l == nil || l.number != number || l.instance != theirs.GetInstance() || len(l.paths()) >= maxPaths {
		return errDuplicate
	}
	if err := t.open(p, l); err != nil {
		return err
	}
	l.allPaths.Store(new(append(slices.Clone(l.paths()), p)))
	return nil
}

// retirePaths forgets those that have ended. If none is left, it returns why the lead did.
func (t *table) retirePaths(l *link) (cause error) {
	var left []*path
	for _, p := range l.paths() {
		ended := p.ended.Load()
		if ended == nil {
			left = append(left, p)
			continue
		}
		t.dropLane(p, *ended)
		received, sent := p.lane.Bytes()
		l.formerRx.Add(received)
		l.formerTx.Add(sent)
		if cause = cmp.Or(cause, *ended); p.state().cost > 0 && len(l.paths()) > 1 {
			p.log().Info("path down", "reason", *ended)
		}
	}
	switch {
	case len(left) == 0:
		return cause
	case left[0] != l.lead():
		heir := cmp.Or(l.best(left, clock.Now()), left[0])
		heir.probeNow()
		t.promote(l, heir, left)
	case cause != nil:
		l.allPaths.Store(&left)
	}
	return nil
}

func (t *table) promote(l *link, lead *path, among []*path) {
	others := slices.DeleteFunc(slices.Clone(among), func(p *path) bool { return p == lead })
	l.allPaths.Store(new(append([]*path{lead}, others...)))
	l.costHeldUntil = clock.Now() + costHold
	l.stream.MoveTo(lead.conn)
	t.m.plane.Neighbours.Set(l.id, lead.lane)
	lead.log().Info("path in use")
}

// arrange chooses a link's lead, publishes its state, and returns how soon to look again.
func (t *table) arrange(l *link) (again time.Duration) {
	now, again := clock.Now(), actor.Never
	if ours, theirs := l.uplinked(); l.number != 0 && (ours || theirs || len(l.paths()) > 1) {
		l.stream.Retain()
	}
	if len(l.paths()) > 1 {
		again = min(l.damp(now), l.prune(now))
		if lead := t.chooseLead(l, now); lead != l.lead() && (l.stream.Movable() || !l.lead().works()) {
			t.promote(l, lead, l.paths())
		} else if lead != l.lead() {
			again = min(again, firstRedial)
		}
	}
	l.shareOut(now)

	was, is := l.state(), l.lead().state()
	if was.cost > 0 && (is.cost == 0 || now < l.costHeldUntil) {
		is.cost, is.info, is.grade = was.cost, was.info, was.grade
		again = min(again, max(l.costHeldUntil-now, firstRedial))
	}
	for _, p := range l.paths()[1:] {
		if is.suspectSince != 0 {
			is.suspectSince = max(is.suspectSince, p.state().suspectSince)
		}
		if p.works() {
			is.suspectSince = 0
		}
	}
	if was.cost == 0 && is.cost > 0 {
		t.m.refusers.forget(l.name)
		t.m.log.Info("link up", "peer", l.name, "address", l.lead().conn.Remote())
	}
	l.published.Store(&is)
	return again
}

// damp holds back the paths over an uplink that keeps failing.
func (l *link) damp(now time.Duration) (again time.Duration) {
	again = actor.Never
	for _, p := range l.paths() {
		switch s, d := p.state(), &p.damping; {
		case s.suspectSince != 0 && !d.failed:
			d.failed = true
			l.flaps.note(now, s.uplink, ends{})
		case p.works() && (d.failed || d.heldUntil == 0):
			*d = damping{heldUntil: now + l.flaps.hold(now, s.uplink, ends{})}
		}
		if held := p.damping.heldUntil - now; held > 0 {
			again = min(again, held)
		}
	}
	return again
}

// prune closes a path that crosses the same uplinks as one that works.
func (l *link) prune(now time.Duration) (again time.Duration) {
	again = actor.Never
	seen := map[crossing]bool{}
	for _, p := range l.paths() {
		switch young := p.born + pathSettled - now; {
		case young > 0:
			again = min(again, young)
		case !p.works() || !l.decides():
		case seen[p.state().uplink]:
			p.conn.Close(errSpare)
		default:
			seen[p.state().uplink] = true
		}
	}
	return again
}

func (t *table) chooseLead(l *link, now time.Duration) *path {
	lead := l.lead()
	if since := lead.state().suspectSince; since != 0 {
		return cmp.Or(l.best(t.provenSince(l, since), now), lead)
	}
	if l.decides() {
		return cmp.Or(l.best(l.paths(), now), lead)
	}
	if i := slices.IndexFunc(l.paths(), func(p *path) bool { return l.stream.Theirs() == topic.Conn(p.conn) && p.works() }); i >= 0 {
		return l.paths()[i]
	}
	return lead
}

// provenSince returns the paths that have answered since the lead stopped, and asks the
// others. As the uplink may be at fault, it has every link's path over that probed too.
func (t *table) provenSince(l *link, since time.Duration) (proven []*path) {
	for _, p := range l.paths()[1:] {
		if p.state().provenAt >= since {
			proven = append(proven, p)
		} else if p.works() {
			p.probeNow()
		}
	}
	if uplink := l.lead().state().uplink.ours; uplink.name != "" && l.roused != since {
		l.roused = since
		for _, other := range t.m.links.All() {
			if other.lead().state().uplink.ours == uplink && other.lead().works() {
				other.probeNow()
			}
		}
	}
	return proven
}

// best returns the path to prefer among those that work, if any does. Within a class,
// the order of the uplinks counts unless one costs clearly more.
func (l *link) best(among []*path, now time.Duration) *path {
	among = slices.DeleteFunc(slices.Clone(among), func(p *path) bool { return !p.works() })
	if len(among) == 0 {
		return nil
	}
	rank := func(p *path) class {
		if now < p.damping.heldUntil && p != l.lead() {
			return backup + 1
		}
		return l.classOf(p)
	}
	cheapest := slices.MinFunc(among, func(a, b *path) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.state().cost, b.state().cost))
	})
	least := cheapest.state().cost
	among = slices.DeleteFunc(among, func(p *path) bool {
		margin := least/4 + costMargin
		if p == l.lead() {
			margin *= 2
		}
		return p != cheapest && (rank(p) != rank(cheapest) || p.state().cost > least+margin)
	})
	uplinks := l.m.uplinks.Load()
	return slices.MinFunc(among, func(a, b *path) int {
		return cmp.Compare(uplinks.placeOf(a.state().uplink.ours.name), uplinks.placeOf(b.state().uplink.ours.name))
	})
}

// shareOut tells the forwarding path which others may carry frames beside the lead,
// and puts those of a worse class on standby.
func (l *link) shareOut(now time.Duration) {
	var siblings []*lane.Lane
	lead := l.lead()
	for _, p := range l.paths() {
		if standby := l.verdict.Load().Standby || l.classOf(p) > l.classOf(lead); p.standby.Swap(standby) != standby {
			p.actor.Wake()
		}
		if p != lead && p.works() && l.classOf(p) == l.classOf(lead) && now >= p.damping.heldUntil {
			siblings = append(siblings, p.lane)
		}
	}
	lead.lane.SetSiblings(siblings)
}
