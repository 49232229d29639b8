package fib

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	// linger is how long a dropped entry stays, stale. It carries the frames in
	// flight, and bridges the moment between a withdrawal and its replacement.
	linger = time.Second
	// rebuild is how long a restarted strategy's old entries stay.
	rebuild = 10 * time.Second

	maxEntries = 2 * (routing.MaxRoutes + routing.MaxLabels) // with the stale ones
	minSweep   = 50 * time.Millisecond
)

// clock times an entry that can go idle, or is stale.
type clock struct {
	idle time.Duration
	due  time.Duration
}

// draft is the next snapshot, in a form that is easy to change.
type draft struct {
	entries        map[key]*Entry
	unreachable    map[routing.NodeID]time.Duration
	routes, labels int
	canIdle        bool
}

// Editor changes a [Table]. It belongs to one actor.
type Editor struct {
	table   *Table
	draft   draft
	changed bool
	clocks  map[key]clock
	sweepAt time.Duration
}

// Edit takes the table over for a strategy that starts with no state. What is
// in it goes stale, and keeps forwarding until it is replaced.
func (t *Table) Edit(now time.Duration) *Editor {
	e := &Editor{
		table:   t,
		draft:   draft{entries: map[key]*Entry{}, unreachable: map[routing.NodeID]time.Duration{}},
		clocks:  map[key]clock{},
		changed: true,
		sweepAt: math.MaxInt64,
	}
	old := t.current.Load()
	for at, entry := range old.entries {
		if entry != nil {
			e.keepStale(old.slots[at].key, entry, now+rebuild)
		}
	}
	return e
}

// Apply carries out an action that is about the table, and ignores any other.
func (e *Editor) Apply(now time.Duration, action routing.Action) error {
	switch a := action.(type) {
	case routing.SetRoute:
		e.mark(now, a.Destination, 0)
		e.set(now, keyOf(a.Destination, 0), Hop{a.Via, a.Label}, a.Idle)
	case routing.DropRoute:
		e.drop(now, keyOf(a.Destination, 0))
	case routing.SetLabel:
		e.set(now, keyOf(a.From, a.In), Hop{a.To, a.Out}, a.Idle)
	case routing.DropLabel:
		if a.In != 0 {
			e.drop(now, keyOf(a.From, a.In))
		}
	case routing.Unreachable:
		e.mark(now, a.Destination, a.For)
	}
	switch {
	case e.draft.routes > routing.MaxRoutes:
		return fmt.Errorf("it set more than %d routes", routing.MaxRoutes)
	case e.draft.labels > routing.MaxLabels:
		return fmt.Errorf("it set more than %d labels", routing.MaxLabels)
	case len(e.draft.unreachable) > routing.MaxRoutes:
		return fmt.Errorf("it marked more than %d destinations unreachable", routing.MaxRoutes)
	}
	return nil
}

func (e *Editor) set(now time.Duration, k key, hop Hop, idle time.Duration) {
	old := e.draft.entries[k]
	if old == nil || old.Stale {
		e.count(k, +1)
	}
	if old == nil || old.Stale || old.Hop != hop {
		e.draft.entries[k] = &Entry{Hop: hop, Since: now}
		e.changed = true
	}
	delete(e.clocks, k)
	if idle > 0 {
		e.clocks[k] = clock{idle: idle, due: after(now, idle)}
		e.sweepAt = min(e.sweepAt, now+idle/4)
		if !e.draft.canIdle {
			e.draft.canIdle, e.changed = true, true
		}
	}
}

func (e *Editor) drop(now time.Duration, k key) {
	old := e.draft.entries[k]
	if old == nil || old.Stale {
		return
	}
	e.count(k, -1)
	e.changed = true
	if len(e.draft.entries) < maxEntries {
		e.keepStale(k, old, now+linger)
	} else {
		delete(e.draft.entries, k)
		delete(e.clocks, k)
	}
}

func (e *Editor) keepStale(k key, old *Entry, until time.Duration) {
	e.draft.entries[k] = &Entry{Hop: old.Hop, Since: old.Since, Stale: true}
	e.clocks[k] = clock{due: until}
	e.sweepAt = min(e.sweepAt, until)
}

func (e *Editor) count(k key, delta int) {
	if k.label() == 0 {
		e.draft.routes += delta
	} else {
		e.draft.labels += delta
	}
}

func (e *Editor) mark(now time.Duration, destination routing.NodeID, span time.Duration) {
	_, marked := e.draft.unreachable[destination]
	e.changed = e.changed || marked || span > 0
	delete(e.draft.unreachable, destination)
	if span > 0 {
		e.draft.unreachable[destination] = after(now, span)
		e.sweepAt = min(e.sweepAt, after(now, span))
	}
}

// after adds a span that a strategy chose, without overflow.
func after(now, span time.Duration) time.Duration { return now + min(span, math.MaxInt64-now) }

// NextSweep is when Sweep next has work.
func (e *Editor) NextSweep() time.Duration { return e.sweepAt }

// Sweep removes what has lapsed, and returns the events for idle entries.
func (e *Editor) Sweep(now time.Duration) (events []routing.Event) {
	if now < e.sweepAt {
		return nil
	}
	next := time.Duration(math.MaxInt64)
	for destination, until := range e.draft.unreachable {
		if now >= until {
			delete(e.draft.unreachable, destination)
		} else {
			next = min(next, until)
		}
	}
	var idle []key
	for k, c := range e.clocks {
		entry := e.draft.entries[k]
		switch {
		case entry.Stale && now >= c.due:
			delete(e.draft.entries, k)
			delete(e.clocks, k)
			e.changed = true
			continue
		case entry.Stale:
			next = min(next, c.due)
			continue
		case entry.used.Swap(false):
			c.due = after(now, c.idle)
		case now >= c.due:
			c.due = after(now, c.idle)
			idle = append(idle, k)
		}
		e.clocks[k] = c
		next = min(next, c.due, now+c.idle/4)
	}
	e.sweepAt = max(next, now+minSweep)

	slices.Sort(idle)
	for _, k := range idle {
		if k.label() == 0 {
			events = append(events, routing.RouteIdle{Destination: k.node()})
		} else {
			events = append(events, routing.LabelIdle{From: k.node(), In: k.label()})
		}
	}
	return events
}

// Commit publishes the edits, and reports whether there were any.
func (e *Editor) Commit() bool {
	if !e.changed {
		return false
	}
	d := e.draft
	e.table.current.Store(&snapshot{newIndex(d.entries), maps.Clone(d.unreachable), d.routes, d.labels, d.canIdle})
	e.changed = false
	return true
}
