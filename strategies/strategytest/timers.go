package strategytest

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	// A node fails if that many of its timers, each set by another, fire within racingWindow.
	racingFirings = 1000
	racingWindow  = 5 * time.Second
	// A timer that repeats at busyPeriod or less for busySpell gets a warning.
	busyPeriod = 100 * time.Millisecond
	busySpell  = 10 * time.Second

	// A node fails if flaps of one link leave it with leakLimit more timers for good.
	flaps     = 10
	leakLimit = 8
	// endlessRounds spares the wait for a quick timer to show that it is there for good.
	endlessRounds = 100
)

// timer is one that is pending. A timer that is set in answer to another carries
// on its series, whatever its name.
type timer struct {
	name       routing.Timer
	after, due time.Duration

	cause  routing.Event // that began the series
	began  time.Duration
	rounds int // firings since
}

func (m timer) String() string {
	cause := typeName(m.cause)
	if e, ok := m.cause.(routing.LinkUp); ok {
		cause += fmt.Sprintf(" of node %d", e.Neighbour)
	}
	text := fmt.Sprintf("timer %d, first set on %s at %s, ", m.name, cause, brief(m.began))
	if m.rounds == 0 {
		return text + fmt.Sprintf("is set for %s", m.after)
	}
	return text + fmt.Sprintf("repeats every %s", m.after)
}

func (t *trial) watchTimers(n *node, event routing.Event, actions []routing.Action) {
	now := t.Now()
	series := timer{cause: event, began: now}
	if e, ok := event.(routing.TimerFired); ok {
		series = n.timers[e.Timer]
		t.checkRate(n, series)
		delete(n.timers, e.Timer)
		series.rounds++
	}
	for _, action := range actions {
		switch a := action.(type) {
		case routing.SetTimer:
			series.name, series.after, series.due = a.Timer, a.After, now+a.After
			n.timers[a.Timer] = series
		case routing.CancelTimer:
			delete(n.timers, a.Timer)
		}
	}
}

func (t *trial) checkRate(n *node, fired timer) {
	if fired.rounds == 0 || t.misled {
		return
	}
	if n.firings.add(t.Now(), racingWindow) == racingFirings {
		busiest := slices.MaxFunc(n.pending(), func(a, b timer) int { return cmp.Compare(a.rounds, b.rounds) })
		t.end(t.find(checkTimers, racingTimer, fmt.Sprintf("node %d had %d timers fire within %s: %s",
			n.id, racingFirings, brief(t.Now()-n.firings.began), busiest)))
	}
	if age := t.Now() - fired.began; !t.busy && age >= busySpell && age <= time.Duration(fired.rounds+1)*busyPeriod {
		t.busy = true
		t.warn(t.find(checkTimers, busyTimer, fmt.Sprintf("on node %d, %s", n.id, fired)))
	}
}

// pending lists a node's timers by name.
func (n *node) pending() []timer {
	return slices.SortedFunc(maps.Values(n.timers), func(a, b timer) int { return cmp.Compare(a.name, b.name) })
}

// census is the timers of a network at rest.
type census struct {
	links  [][]int
	timers map[routing.NodeID]map[routing.Timer]timer
}

// census takes the first count, or looks for timers that have piled up since.
func (t *trial) census() {
	t.verify()
	now := &census{timers: map[routing.NodeID]map[routing.Timer]timer{}}
	for i, id := range t.plan.nodes {
		now.links, now.timers[id] = append(now.links, t.Neighbours(i)), maps.Clone(t.nodes[id].timers)
	}
	if t.first == nil {
		t.first = now
	} else if slices.EqualFunc(now.links, t.first.links, slices.Equal) {
		began := t.Now()
		for _, id := range t.plan.nodes {
			for t.ok() && !t.judgeTimers(t.nodes[id], t.Now()-began) {
				t.Advance(retryPause)
			}
		}
	}
}

// judgeTimers reports whether it could, or else the node's new timers may yet run out.
func (t *trial) judgeTimers(n *node, waited time.Duration) bool {
	before := t.first.timers[n.id]
	surplus := len(n.timers) - len(before)
	suspects := slices.DeleteFunc(n.pending(), func(m timer) bool {
		if _, old := before[m.name]; old {
			return true
		}
		link, ok := m.cause.(routing.LinkUp)
		return surplus < leakLimit && (!ok || n.up[link.Neighbour])
	})
	if surplus <= 0 || len(suspects) == 0 {
		return true
	}
	var names []routing.Timer
	var endless []timer
	undecided := false
	for _, m := range suspects {
		switch names = append(names, m.name); {
		case m.after > longestIdle:
		case m.rounds >= endlessRounds || waited >= deadRouteGrace+2*m.after:
			endless = append(endless, m)
		default:
			undecided = true
		}
	}
	growth := fmt.Sprintf("node %d has the links that it began with, but its timers went from %d to %d", n.id, len(before), len(n.timers))
	switch {
	case min(surplus, len(endless)) >= leakLimit:
		t.end(t.find(checkTimers, leakedTimers, fmt.Sprintf("%s, and the new ones do not end (%.80s): %s", growth, spell(names, ", "), endless[0])))
	case undecided:
		return false
	default:
		t.warn(t.find(checkTimers, strayTimers, fmt.Sprintf("%s: %s", growth, suspects[0])))
	}
	return true
}

// flapLinks plays on a [ring], and ends with the links that it began with.
func flapLinks(s script) {
	node, neighbour, visitor := s.plan.nodes[0], s.plan.nodes[1], s.plan.nodes[2]
	s.do(step{op: opCensus})
	s.do(step{op: opFlap, a: node, b: neighbour, count: flaps})
	s.do(step{op: opJoin, a: node, b: visitor})
	s.wait(flapPause)
	s.do(step{op: opCut, a: node, b: visitor})
	s.do(step{op: opCensus})
}
