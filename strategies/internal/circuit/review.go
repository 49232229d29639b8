package circuit

import (
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// A review is an owner's search for a better path than that of a circuit in use.
// If it finds one, it lays a circuit of lower rank, and the old one drains.
const (
	// A round reviews each circuit that is older than some link. It starts newsDelay
	// after the news, and takes one circuit each reviewPace.
	newsDelay  = time.Second
	reviewPace = 200 * time.Millisecond
	// The rest between rounds doubles while links keep coming. The shortest outlasts
	// what nodes remember of a flood.
	shortestRest = SetupTime + 2*time.Second
	longestRest  = 2 * time.Minute
	// longestReview caps the doubling of [Terms.Review].
	longestReview = 5 * time.Minute

	roundTimer = FirstTimer
)

// Path describes the circuit that carries a peer's traffic.
type Path struct {
	Via  routing.NodeID
	Rank uint64
	// RoundTrip is how long its set-up took.
	RoundTrip time.Duration
}

type rounds struct {
	// news is the serial of the last circuit before the latest link. Zero once a
	// round has taken it up.
	news    routing.Timer
	pending bool // roundTimer is set
	queue   []routing.NodeID
	ended   time.Duration
	rest    time.Duration
}

// PathTo returns the circuit that carries a peer's traffic, if there is one.
func (t *Table) PathTo(to routing.NodeID) (Path, bool) {
	p := t.peers[to]
	if p == nil || p.best == nil {
		return Path{}, false
	}
	return Path{p.best.legs[0].Neighbour, p.best.end.rank, p.best.end.setup}, true
}

// LinkAdded has the circuits that end here reviewed, since the network has gained a link.
func (t *Table) LinkAdded(now time.Duration) {
	r := &t.rounds
	if len(t.peers) == 0 {
		return
	}
	if r.news = t.serial; r.pending {
		return
	}
	if now-r.ended > 2*r.rest {
		r.rest = 0
	}
	t.scheduleRound(now)
}

func (t *Table) scheduleRound(now time.Duration) {
	r := &t.rounds
	r.pending = true
	t.owner.Emit(routing.SetTimer{Timer: roundTimer, After: max(r.ended+r.rest-now, newsDelay)})
}

// stepRound starts a round or carries it on, as far as the first review that sends anything.
func (t *Table) stepRound(now time.Duration) {
	r := &t.rounds
	if len(r.queue) == 0 {
		r.queue = slices.DeleteFunc(slices.Sorted(maps.Keys(t.peers)), func(to routing.NodeID) bool {
			return t.peers[to].circuits[0].end.timer > r.news
		})
		r.news = 0
	}
	for sent := false; !sent && len(r.queue) > 0; r.queue = r.queue[1:] {
		sent = t.review(r.queue[0])
	}
	if len(r.queue) > 0 {
		t.owner.Emit(routing.SetTimer{Timer: roundTimer, After: reviewPace})
		return
	}
	r.pending, r.ended, r.rest = false, now, min(max(2*r.rest, shortestRest), longestRest)
	if r.news != 0 {
		t.scheduleRound(now)
	}
}

// reviewAgain is the periodic review of a circuit that carries the traffic.
func (t *Table) reviewAgain(e *end) {
	e.review = min(2*e.review, longestReview)
	t.owner.Emit(routing.SetTimer{Timer: e.timer, After: e.review})
	t.review(e.peer)
}

func (t *Table) review(to routing.NodeID) (sent bool) {
	path, inUse := t.PathTo(to)
	return inUse && t.owner.Review(to, path)
}
