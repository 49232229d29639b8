package fib

import (
	"math"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// marks is a set of nodes, with the time at which each lapses.
type marks map[routing.NodeID]time.Duration

const forGood = time.Duration(math.MaxInt64)

func (m marks) has(node routing.NodeID) bool { return m[node] != 0 }

// set adds a node for good or removes it, and reports whether that changed the set.
func (m marks) set(node routing.NodeID, marked bool) (changed bool) {
	changed = m.has(node) != marked
	if m[node] = forGood; !marked {
		delete(m, node)
	}
	return changed
}

// sweep removes those that have lapsed, and returns when the next will.
func (m marks) sweep(now time.Duration) (next time.Duration, changed bool) {
	next = forGood
	for node, until := range m {
		if now >= until {
			delete(m, node)
			changed = true
		} else {
			next = min(next, until)
		}
	}
	return next, changed
}

// SetJudged notes whether the strategy knows of a member, and so has had its
// chance to refuse it.
func (e *Editor) SetJudged(member routing.NodeID, judged bool) {
	if e.judged.set(member, judged) {
		e.version.Others++
	}
}

func (e *Editor) setRefused(destination routing.NodeID, refused bool) {
	if e.refused.set(destination, refused) {
		e.version.Edits++
	}
}

// keepRefusals lets the decisions of a strategy that has restarted stand until it
// has had time to make them again.
func (e *Editor) keepRefusals(until time.Duration) {
	for _, m := range []marks{e.refused, e.judged} {
		for node := range m {
			m[node], e.sweepAt = until, min(e.sweepAt, until)
		}
	}
}

// Refuses reports whether the strategy forbids all frames to a destination.
func (t *Table) Refuses(destination routing.NodeID) bool {
	return t.current.Load().refused.has(destination)
}

// Permits reports whether the strategy has had its chance to refuse a member, and has not.
func (t *Table) Permits(member routing.NodeID) bool {
	s := t.current.Load()
	return s.judged.has(member) && !s.refused.has(member)
}

// Refusals counts the destinations that are refused.
func (t *Table) Refusals() int { return len(t.current.Load().refused) }
