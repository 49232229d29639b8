package sim

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	demandPeriod = time.Second
	// patience is how long a sender keeps asking for a route.
	patience = 30 * time.Second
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

// Walk follows the tables as they are. It changes nothing.
func (n *Network) Walk(from, to int) Trip {
	return n.walk(n.nodes[from], n.nodes[to], nil, false)
}

// walk appends to hops. With use, it ends the idle spell of each entry taken.
func (n *Network) walk(x, destination *node, hops []int, use bool) Trip {
	// A frame is in a loop when its whole state recurs. Comparing with the
	// state at the last power of two finds that in a few rounds.
	type state struct {
		at  *node
		key labelKey
	}
	trip := Trip{Outcome: NoRoute, Hops: append(hops, x.index)}
	var key labelKey
	var saved state
	for crossed := 0; x.running; crossed++ {
		if saved == (state{x, key}) {
			trip.Outcome = Looped
			break
		}
		if crossed&(crossed-1) == 0 {
			saved = state{x, key}
		}
		e, ok := entry{}, x == destination
		if key.in != 0 {
			e, ok = x.labels[key]
		} else if !ok {
			e, ok = x.routes[destination.id]
		}
		if use && e.idle != nil {
			e.idle.used = n.now
		}
		if ok && e.to == routing.Nobody && x == destination {
			trip.Outcome = Arrived
			break
		}
		out := x.ends[e.to]
		if out == nil || crossed == routing.MaxHops {
			break
		}
		if key = (labelKey{}); e.label != 0 {
			key = labelKey{x.id, e.label}
		}
		x = out.to
		trip.Outcome, trip.Hops, trip.Delay = Dropped, append(trip.Hops, x.index), trip.Delay+out.wire.delay
	}
	return trip
}

// Deliver sends one packet, and lets time pass until its fate is known. While
// the source has no route it raises [routing.Demand], for up to 30 seconds or
// until the destination is marked unreachable. The packet counts as use of the
// entries that it takes.
func (n *Network) Deliver(from, to int) Trip {
	return n.deliverAll([]pair{{from, to}}, 0)[0]
}

type pair struct{ from, to int }

// packet is one that is not yet done with.
type packet struct {
	from, to *node
	sent     time.Duration
	resends  int
	wakeUp   uint64 // names the one scheduled attempt that counts
	done     func(Trip)
}

// deliverAll sends a packet for each of the distinct pairs, gap apart.
func (n *Network) deliverAll(pairs []pair, gap time.Duration) []Trip {
	n.boot()
	trips, left := make([]Trip, len(pairs)), len(pairs)
	for i, pair := range pairs {
		p := &packet{from: n.nodes[pair.from], to: n.nodes[pair.to], sent: n.now + gap*time.Duration(i)}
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
	switch {
	case trip.Outcome == Dropped && p.resends < maxResends:
		p.resends++
		p.attemptAfter(resendPause)
	case trip.Outcome == NoRoute && trip.Wait < patience && x.mayDemand(p.to.id):
		if x.held == nil {
			x.held = map[routing.NodeID]*packet{}
		}
		x.held[p.to.id] = p
		p.attemptAfter(demandPeriod)
		x.demand(p.to.id)
	default:
		p.done(trip)
	}
}

// wake looks again at the packet that is held for a destination, if any.
func (x *node) wake(destination routing.NodeID) {
	if p := x.held[destination]; p != nil {
		p.attemptAfter(0)
	}
}

func (x *node) mayDemand(destination routing.NodeID) bool {
	return x.strategy != nil && x.marks[destination] <= x.net.now
}

func (x *node) demand(destination routing.NodeID) {
	if x.mayDemand(destination) && x.demanded[destination] <= x.net.now {
		x.demanded[destination] = x.net.now + demandPeriod
		x.handle(routing.Demand{Destination: destination})
	}
}
