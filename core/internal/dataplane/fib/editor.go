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
	idle, due   time.Duration
	stale, used bool
}

// Editor holds a table's entries in a form that is easy to change. It belongs to
// one actor.
type Editor struct {
	table *Table // nil if it never commits

	hops            map[key]Hop
	alternates      map[key]routing.Alternates
	clocks          map[key]clock
	unreachable     marks
	refused, judged marks
	routes, labels  int // without the stale ones
	canIdle         bool
	sweepAt         time.Duration

	version   Version
	committed Version
}

// Version counts an editor's changes.
type Version struct {
	// Edits are those to where the strategy says that frames go.
	Edits uint64
	// Others are those to alternates, stale entries, marks and timeouts.
	Others uint64
}

// NewEditor returns an empty editor that has no table, and so cannot commit.
func NewEditor() *Editor {
	return &Editor{
		hops: map[key]Hop{}, alternates: map[key]routing.Alternates{}, clocks: map[key]clock{},
		unreachable: marks{}, refused: marks{}, judged: marks{}, sweepAt: math.MaxInt64,
	}
}

// Edit takes the table over for a strategy that starts with no state.
func (t *Table) Edit(now time.Duration) *Editor {
	e := NewEditor()
	e.table = t
	last := t.current.Load()
	maps.Copy(e.refused, last.refused)
	maps.Copy(e.judged, last.judged)
	for _, s := range last.slots {
		if s.key != 0 {
			e.hops[s.key] = s.hop
		}
	}
	e.Restart(now)
	return e
}

// Restart is for a strategy that has lost its state. Every entry goes stale, and
// keeps forwarding until it is replaced.
func (e *Editor) Restart(now time.Duration) {
	for k := range e.hops {
		e.keepStale(k, now+rebuild)
	}
	clear(e.unreachable)
	e.keepRefusals(now + rebuild)
	e.routes, e.labels = 0, 0
	e.version.Others++
}

// Version changes whenever there is something new to commit.
func (e *Editor) Version() Version { return e.version }

// Apply carries out an action that is about the table, and ignores any other.
func (e *Editor) Apply(now time.Duration, action routing.Action) error {
	switch a := action.(type) {
	case routing.SetRoute:
		e.mark(now, a.Destination, 0)
		e.set(now, keyOf(a.Destination, 0), Hop{a.Via, a.Label}, a.Idle)
		e.setAlternates(keyOf(a.Destination, 0), a.Alternates)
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
	case routing.Refuse:
		e.setRefused(a.Destination, true)
	case routing.Permit:
		e.setRefused(a.Destination, false)
	}
	switch {
	case e.routes > routing.MaxRoutes:
		return fmt.Errorf("it set more than %d routes", routing.MaxRoutes)
	case e.labels > routing.MaxLabels:
		return fmt.Errorf("it set more than %d labels", routing.MaxLabels)
	case len(e.unreachable) > routing.MaxRoutes:
		return fmt.Errorf("it marked more than %d destinations unreachable", routing.MaxRoutes)
	case len(e.refused) > routing.MaxRoutes:
		return fmt.Errorf("it refused more than %d destinations", routing.MaxRoutes)
	}
	return nil
}

func (e *Editor) live(k key) (Hop, bool) {
	hop, found := e.hops[k]
	return hop, found && !e.clocks[k].stale
}

func (e *Editor) set(now time.Duration, k key, hop Hop, idle time.Duration) {
	old, live := e.live(k)
	if !live {
		e.count(k, +1)
	}
	if !live || old != hop {
		e.hops[k] = hop
		e.version.Edits++
	}
	delete(e.clocks, k)
	if idle > 0 {
		e.clocks[k] = clock{idle: idle, due: after(now, idle)}
		e.sweepAt = min(e.sweepAt, after(now, idle/4))
		if !e.canIdle {
			e.canIdle = true
			e.version.Others++
		}
	}
}

func (e *Editor) setAlternates(k key, alternates routing.Alternates) {
	if e.alternates[k] != alternates {
		e.version.Others++
	}
	if e.alternates[k] = alternates; alternates == (routing.Alternates{}) {
		delete(e.alternates, k)
	}
}

func (e *Editor) remove(k key) {
	delete(e.hops, k)
	delete(e.alternates, k)
	delete(e.clocks, k)
}

func (e *Editor) drop(now time.Duration, k key) {
	if _, live := e.live(k); !live {
		return
	}
	e.count(k, -1)
	e.version.Edits++
	if len(e.hops) < maxEntries {
		e.keepStale(k, now+linger)
	} else {
		e.remove(k)
	}
}

func (e *Editor) keepStale(k key, until time.Duration) {
	e.clocks[k] = clock{due: until, stale: true}
	e.sweepAt = min(e.sweepAt, until)
}

func (e *Editor) count(k key, delta int) {
	if k.label() == 0 {
		e.routes += delta
	} else {
		e.labels += delta
	}
}

func (e *Editor) mark(now time.Duration, destination routing.NodeID, span time.Duration) {
	if _, marked := e.unreachable[destination]; marked || span > 0 {
		e.version.Others++
	}
	delete(e.unreachable, destination)
	if span > 0 {
		e.unreachable[destination] = after(now, span)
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
	next, _ := e.unreachable.sweep(now) // readers see for themselves that one has lapsed
	for _, m := range []marks{e.refused, e.judged} {
		due, changed := m.sweep(now)
		if next = min(next, due); changed {
			e.version.Others++
		}
	}
	var idle []key
	for k, c := range e.clocks {
		switch {
		case c.stale && now >= c.due:
			e.remove(k)
			e.version.Others++
			continue
		case c.stale:
			next = min(next, c.due)
			continue
		case e.takeTouch(k) || c.used:
			c.due = after(now, c.idle)
		case now >= c.due:
			c.due = after(now, c.idle)
			idle = append(idle, k)
		}
		c.used = false
		e.clocks[k] = c
		next = min(next, c.due, after(now, c.idle/4))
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

// takeTouch reports whether a frame has taken a published entry since the last call.
func (e *Editor) takeTouch(k key) bool {
	if e.table == nil {
		return false
	}
	entry := e.table.current.Load().entry(k)
	return entry != nil && entry.used.Swap(false)
}

// Commit publishes the edits, and reports whether there were any. An entry that
// has not changed stays the same [Entry].
func (e *Editor) Commit(now time.Duration) bool {
	if e.version == e.committed {
		return false
	}
	old, next := e.table.current.Load(), newIndex(len(e.hops))
	for k, hop := range e.hops {
		entry, stale := old.entry(k), e.clocks[k].stale
		switch alternates := e.alternates[k]; {
		case entry == nil || entry.Hop != hop || entry.Stale != stale:
			entry = &Entry{Hop: hop, Alternates: alternates, Since: now, Stale: stale}
		case entry.Alternates != alternates:
			used := entry.used.Load()
			entry = &Entry{Hop: hop, Alternates: alternates, Since: entry.Since, Stale: stale}
			entry.used.Store(used)
		}
		next.add(k, entry)
	}
	e.table.current.Store(&snapshot{next, maps.Clone(e.unreachable), maps.Clone(e.refused), maps.Clone(e.judged), e.routes, e.labels, e.canIdle})
	e.committed = e.version
	return true
}
