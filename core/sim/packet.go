package sim

import (
	"cmp"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	// A packet that is lost on its way is sent again for a short while, as the
	// rest of a new path may be a moment behind its first hop.
	resendPause = 100 * time.Millisecond
	maxResends  = 10
)

// Outcome is how a packet ended.
type Outcome uint8

// The ends that a packet can come to.
const (
	// NoRoute means that it never left its source.
	NoRoute Outcome = iota
	// Arrived means that its destination got it.
	Arrived
	// Dropped means that it met a missing entry or a dead link, was delivered to
	// the wrong node, or ran out of hops.
	Dropped
	// Looped means that it would have gone round for ever.
	Looped
)

func (o Outcome) String() string {
	return [...]string{"no route", "arrived", "dropped", "looped"}[o]
}

// Trip is the way that a packet took.
type Trip struct {
	Outcome Outcome
	// Hops lists the nodes that it reached, from its source on.
	Hops []int
	// Delay is the sum of the delays of the links that it crossed.
	Delay time.Duration
	// Wait is how long it was held at its source.
	Wait time.Duration
}

// Walk follows the tables as they are, stale entries included. It changes nothing.
func (n *Network) Walk(from, to int) Trip {
	return n.walk(n.nodes[from], n.nodes[to], nil, false)
}

// walk appends to hops. With use, it ends the idle spell of each entry taken.
func (n *Network) walk(x, destination *node, hops []int, use bool) Trip {
	trip := Trip{Outcome: NoRoute, Hops: append(hops, x.index)}
	q, h := fib.Query{At: x.id, Destination: destination.id}, x.preferred()
	if len(x.hosts) > 1 {
		h = cmp.Or(x.routing(destination.id), h)
	}
	// A frame is in a loop when its whole state recurs. Comparing with the
	// state at the last power of two finds that in a few rounds.
	var saved fib.Query
	for crossed := 0; h != nil && x.running; crossed++ {
		if saved == q {
			trip.Outcome = Looped
			break
		}
		if crossed&(crossed-1) == 0 {
			saved = q
		}
		hop, verdict := h.table.Lookup(q)
		if use {
			h.table.Touch(q)
		}
		if verdict == fib.Deliver {
			trip.Outcome = Arrived
			break
		}
		out := x.ends[hop.Via]
		if verdict != fib.Forward || out == nil || out.silent() || crossed == routing.MaxHops {
			break
		}
		if q = (fib.Query{At: hop.Via, Destination: destination.id, Label: hop.Label}); hop.Label != 0 {
			q.From = x.id
		}
		x, h = out.to, out.to.hostOf(h.number)
		trip.Outcome, trip.Hops, trip.Delay = Dropped, append(trip.Hops, x.index), trip.Delay+out.wire.delay
	}
	return trip
}

// Deliver sends one packet, and lets time pass until its fate is known. While
// the source has no route it raises [routing.Demand] and holds the packet, for up
// to five seconds, unless the destination was marked unreachable. The packet
// counts as use of the entries that it takes.
func (n *Network) Deliver(from, to int) Trip {
	return n.deliverAll([]pair{{from, to}}, 0, 0)[0]
}

type pair struct{ from, to int }

// packet is one that is not yet done with.
type packet struct {
	from, to *node
	sent     time.Duration
	giveUp   time.Duration
	held     bool
	heldAt   time.Duration
	resends  int
	wakeUp   uint64 // names the one scheduled attempt that counts
	done     func(Trip)
}

// deliverAll sends a packet for each of the distinct pairs, gap apart. A sender
// replaces one that was held in vain, while it has patience left.
func (n *Network) deliverAll(pairs []pair, gap, patience time.Duration) []Trip {
	n.boot()
	trips, left := make([]Trip, len(pairs)), len(pairs)
	for i, pair := range pairs {
		p := &packet{from: n.nodes[pair.from], to: n.nodes[pair.to], sent: n.now + gap*time.Duration(i)}
		p.giveUp = p.sent + patience
		p.done = func(trip Trip) {
			trips[i] = trip
			left--
		}
		p.attemptAfter(p.sent - n.now)
	}
	for left > 0 {
		if !n.Step() {
			break
		}
	}
	return trips
}

func (p *packet) attemptAfter(d time.Duration) {
	p.wakeUp++
	wakeUp := p.wakeUp
	p.from.net.after(d, func() {
		if p.wakeUp == wakeUp {
			p.attempt()
		}
	})
}

func (p *packet) attempt() {
	x, n := p.from, p.from.net
	delete(x.held, p.to.id)
	trip := n.walk(x, p.to, nil, true)
	trip.Wait = n.now - p.sent
	if trip.Outcome != NoRoute || n.now >= p.heldAt+fib.HoldTime && n.now < p.giveUp {
		p.held = false
	}
	if trip.Outcome == NoRoute && !p.held && x.running && !x.unreachable(p.to.id) {
		p.held, p.heldAt = true, n.now
	}
	switch left := p.heldAt + fib.HoldTime - n.now; {
	case p.held && left <= 0:
		p.done(trip)
		return
	case p.held:
		p.awaitRoute(min(fib.DemandEvery, left))
	case trip.Outcome == Dropped && !x.hasRoute(p.to.id):
		p.awaitRoute(resendPause) // it took a stale route, which cannot last
	case trip.Outcome == Dropped && p.resends < maxResends:
		p.resends++
		p.attemptAfter(resendPause)
	default:
		p.done(trip)
	}
	x.demand(p.to.id)
}

// awaitRoute tries again as soon as the source sets a route, or else after a while.
func (p *packet) awaitRoute(d time.Duration) {
	if p.from.held == nil {
		p.from.held = map[routing.NodeID]*packet{}
	}
	p.from.held[p.to.id] = p
	p.attemptAfter(d)
}
