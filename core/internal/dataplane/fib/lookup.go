package fib

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// A packet with no route is held at its source, unless every table marks its
// destination unreachable. A mark that comes later does not end the hold.
const (
	// HoldTime is how long it is held.
	HoldTime = 5 * time.Second
	// DemandEvery is how often the strategy is asked for a route meanwhile.
	DemandEvery = time.Second
)

// Query is a frame at a node.
type Query struct {
	At, From, Destination routing.NodeID
	Label                 routing.Label
}

// Verdict is what becomes of a frame.
type Verdict uint8

// All but the first two drop it.
const (
	Forward Verdict = iota
	Deliver
	NoTable
	NoRoute
	NoLabel
	// WrongNode is a label that ends short of the frame's destination.
	WrongNode
)

func (q Query) key() key {
	if q.Label != 0 {
		return keyOf(q.From, q.Label)
	}
	return keyOf(q.Destination, 0)
}

// judge takes what the table has under the query's key.
func (q Query) judge(hop Hop, found bool) Verdict {
	switch {
	// A frame that has reached its destination is taken whatever the table says
	// by now. The session decides whether it is genuine.
	case q.Destination == q.At:
		return Deliver
	case !found && q.Label != 0:
		return NoLabel
	case !found:
		return NoRoute
	case hop.Via == routing.Nobody:
		return WrongNode
	}
	return Forward
}

// Lookup says where a frame goes. It touches the entry if that can matter, which is
// another wait for memory. The table is nil if the node does not run its strategy.
func (t *Table) Lookup(q Query) (Hop, Verdict) {
	if t == nil {
		if q.judge(Hop{}, false) == Deliver {
			return Hop{}, Deliver
		}
		return Hop{}, NoTable
	}
	s := t.current.Load()
	at, found := s.find(q.key())
	if found && s.canIdle {
		s.entries[at].Touch()
	}
	hop := s.slots[at].hop
	return hop, q.judge(hop, found)
}

// Lookup is [Table.Lookup] with the edits so far, but touches nothing. As the simulator
// has no other table, a refusal counts here, as the lack of a route.
func (e *Editor) Lookup(q Query) (Hop, Verdict) {
	if e.refused.has(q.Destination) {
		return Hop{}, NoRoute
	}
	hop, found := e.hops[q.key()]
	return hop, q.judge(hop, found)
}

// Touch notes that a frame took the entry that Lookup finds.
func (e *Editor) Touch(q Query) {
	if c, timed := e.clocks[q.key()]; timed && !c.used {
		c.used = true
		e.clocks[q.key()] = c
	}
}

// Live returns the route to a destination, unless there is none or it is stale.
func (e *Editor) Live(destination routing.NodeID) (Hop, bool) {
	return e.live(keyOf(destination, 0))
}

// Alternates returns those of the route to a destination, stale or not.
func (e *Editor) Alternates(destination routing.NodeID) routing.Alternates {
	return e.alternates[keyOf(destination, 0)]
}

// Unreachable is [Table.Unreachable] with the edits so far. A refusal counts too.
func (e *Editor) Unreachable(destination routing.NodeID, now time.Duration) bool {
	return now < e.unreachable[destination] || e.refused.has(destination)
}

// Size is [Table.Size] with the edits so far.
func (e *Editor) Size() (routes, labels int) { return e.routes, e.labels }

// Routes lists the routes that are not stale, in no order.
func (e *Editor) Routes() (routes []routing.SetRoute) {
	for k, hop := range e.hops {
		if c := e.clocks[k]; k.label() == 0 && !c.stale {
			routes = append(routes, routing.SetRoute{Destination: k.node(), Via: hop.Via, Label: hop.Label, Idle: c.idle, Alternates: e.alternates[k]})
		}
	}
	return routes
}

// Labels lists the labels that are not stale, in no order.
func (e *Editor) Labels() (labels []routing.SetLabel) {
	for k, hop := range e.hops {
		if c := e.clocks[k]; k.label() != 0 && !c.stale {
			labels = append(labels, routing.SetLabel{From: k.node(), In: k.label(), To: hop.Via, Out: hop.Label, Idle: c.idle})
		}
	}
	return labels
}
