package circuit

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	// SetupTime is how long an offered circuit waits for [Ready].
	SetupTime = 10 * time.Second
	// drainTime is how long a circuit outlives its replacement's arrival, on
	// top of the time that the far end needs to learn of it.
	drainTime = time.Second
	// maxRivals bounds the circuits to one peer.
	maxRivals = 16
)

// Note is what one end of a circuit tells the other. The values are on the wire.
type Note uint8

// The notes.
const (
	Ready  Note = 1 + iota // every label is in place
	Pause                  // the sender has sent no frame for the idle timeout
	Resume                 // the sender has frames again
)

// Terms describe a circuit that ends here. Both ends must give the same Rank
// and Idle.
type Terms struct {
	Peer routing.NodeID
	// Rank picks among circuits to one peer. The lowest carries the traffic,
	// and the others close once they have drained.
	Rank uint64
	// Idle is how long it may go without a frame in either direction.
	Idle time.Duration
	// Review, unless zero, is how soon this end reviews it with no news of a link.
	// The pause then doubles.
	Review time.Duration
}

type end struct {
	peer    routing.NodeID
	rank    uint64
	timer   routing.Timer
	offered time.Duration
	setup   time.Duration // about one round trip
	review  time.Duration // the pause before the next periodic one
	ready   bool
	// A paused end has withdrawn its route, so the next frame raises a Demand.
	// That makes it sure of its own silence at the moment when it hangs up.
	paused, peerPaused bool
}

type peer struct {
	circuits []*circuit
	best     *circuit // nil until one is ready
}

// Offer starts a circuit here. It carries this node's frames once [Ready]
// arrives. If there is no room, Offer closes the leg and returns false.
func (t *Table) Offer(now time.Duration, l Leg, terms Terms) bool {
	c := t.addEnd(l, terms)
	if c != nil {
		c.end.offered = now
		t.owner.Emit(routing.SetTimer{Timer: c.end.timer, After: SetupTime})
	}
	return c != nil
}

// Accept ends a circuit here, whose other labels are all in place. roundTrip
// estimates its length. If there is no room, Accept closes the leg and returns
// false.
func (t *Table) Accept(l Leg, terms Terms, roundTrip time.Duration) bool {
	c := t.addEnd(l, terms)
	if c != nil {
		t.owner.SendNote(l, Ready)
		t.makeReady(c, roundTrip)
	}
	return c != nil
}

// Hear handles a note that arrived on a leg with nothing [Table.Onward].
func (t *Table) Hear(now time.Duration, l Leg, note Note) {
	c := t.legs[l]
	switch {
	case c == nil:
		t.owner.SendClose(l, NoCircuit)
	case c.end == nil:
	case note == Ready && !c.end.ready:
		t.makeReady(c, now-c.end.offered)
	case note == Pause && c.end.paused:
		t.close(c, HungUp, routing.Nobody)
	case note == Pause || note == Resume:
		c.end.peerPaused = note == Pause
	}
}

// Demand routes a peer's traffic over a ready circuit, and reports whether
// there is one.
func (t *Table) Demand(to routing.NodeID) bool {
	p := t.peers[to]
	if p == nil || p.best == nil {
		return false
	}
	t.route(p.best)
	return true
}

// Offered reports whether a circuit to the peer waits for [Ready].
func (t *Table) Offered(to routing.NodeID) bool {
	p := t.peers[to]
	return p != nil && slices.ContainsFunc(p.circuits, func(c *circuit) bool { return !c.end.ready })
}

// RouteIdle pauses this end of a peer's circuit, and hangs up if the other end
// has paused too.
func (t *Table) RouteIdle(to routing.NodeID) {
	p := t.peers[to]
	if p == nil || p.best == nil || p.best.end.paused {
		return
	}
	c := p.best
	if c.end.peerPaused {
		t.close(c, HungUp, routing.Nobody)
		return
	}
	c.end.paused = true
	t.owner.Emit(routing.DropRoute{Destination: to})
	t.owner.SendNote(c.legs[0], Pause)
}

// TimerFired closes a circuit that never became ready, or that has drained, or
// reviews one.
func (t *Table) TimerFired(now time.Duration, timer routing.Timer) {
	switch c := t.timers[timer]; {
	case timer == roundTimer:
		t.stepRound(now)
	case c == nil:
	case !c.end.ready:
		t.close(c, NoCircuit, routing.Nobody)
	case c != t.peers[c.end.peer].best:
		t.close(c, Duplicate, routing.Nobody)
	case c.end.review > 0:
		t.reviewAgain(c.end)
	}
}

func (t *Table) crowded(to routing.NodeID) bool {
	p := t.peers[to]
	return p != nil && len(p.circuits) >= maxRivals
}

func (t *Table) addEnd(l Leg, terms Terms) *circuit {
	t.serial++
	c := &circuit{legs: []Leg{l}, idle: terms.Idle, end: &end{peer: terms.Peer, rank: terms.Rank, review: terms.Review, timer: t.serial}}
	if !t.add(c) {
		return nil
	}
	p := t.peers[terms.Peer]
	if p == nil {
		p = &peer{}
		t.peers[terms.Peer] = p
	}
	p.circuits = append(p.circuits, c)
	t.timers[c.end.timer] = c
	return c
}

func (t *Table) makeReady(c *circuit, roundTrip time.Duration) {
	c.end.ready, c.end.setup = true, min(roundTrip, SetupTime)
	p := t.peers[c.end.peer]
	winner, loser := c, p.best
	if loser != nil && loser.end.rank <= c.end.rank {
		winner, loser = loser, winner
	}
	if loser != nil {
		t.owner.Emit(routing.SetTimer{Timer: loser.end.timer, After: drainTime + winner.end.setup + loser.end.setup})
	}
	if winner == c {
		p.best = c
		if c.end.review > 0 {
			t.owner.Emit(routing.SetTimer{Timer: c.end.timer, After: c.end.review})
		} else {
			t.owner.Emit(routing.CancelTimer{Timer: c.end.timer})
		}
	}
	t.route(winner)
	t.owner.Connected(c.end.peer)
}

func (t *Table) route(c *circuit) {
	l := c.legs[0]
	t.owner.Emit(routing.SetRoute{Destination: c.end.peer, Via: l.Neighbour, Label: l.Label, Idle: c.idle})
	if c.end.paused {
		c.end.paused = false
		t.owner.SendNote(l, Resume)
	}
}

// removeEnd moves a closed circuit's traffic to the next best.
func (t *Table) removeEnd(c *circuit, why Reason) {
	to := c.end.peer
	p := t.peers[to]
	delete(t.timers, c.end.timer)
	t.owner.Emit(routing.CancelTimer{Timer: c.end.timer})
	p.circuits = slices.DeleteFunc(p.circuits, func(other *circuit) bool { return other == c })
	if p.best == c {
		p.best = nil
		for _, other := range p.circuits {
			usable := other.end.ready && other.legs[0].Neighbour != t.down
			if usable && (p.best == nil || other.end.rank < p.best.end.rank) {
				p.best = other
			}
		}
		if p.best != nil {
			t.route(p.best)
		} else if !c.end.paused {
			t.owner.Emit(routing.DropRoute{Destination: to})
		}
	}
	if len(p.circuits) == 0 {
		delete(t.peers, to)
		if why != HungUp {
			t.owner.Lost(to)
		}
	}
}
