package strategytest

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
)

// How long a settled strategy gets, beyond its Warmup, to put things right by a
// timer, and how often it is looked at meanwhile.
const (
	deliveryGrace  = time.Minute
	deadRouteGrace = 2 * time.Minute
	longestIdle    = 15 * time.Minute // that adds to deadRouteGrace
	retryPause     = 15 * time.Second
)

// verify lets the network settle, and checks its tables. A lie may well be
// believed, so they need not be right until the liar has restarted.
func (t *trial) verify() {
	if len(t.liars) > 0 {
		t.Advance(retryPause)
		return
	}
	if err := t.Settle(); errors.Is(err, sim.ErrUnsettled) {
		t.fail(checkSettling, "%v", err)
	}
	t.eventually(checkDeadRoutes, t.findDeadEntry)
	t.eventually(checkDelivery, t.findLostPacket)
	t.eventually(checkAlternates, t.findBadAlternate)
	t.misled = false
}

// eventually fails a check if find still has a problem after its grace.
func (t *trial) eventually(check string, find func() (problem string, grace time.Duration)) {
	for began := t.Now(); t.ok(); t.Advance(retryPause) {
		problem, grace := find()
		if problem == "" {
			return
		}
		if waited := t.Now() - began; waited >= grace+t.definition.Warmup {
			t.fail(check, "%s, %s after the tables settled", problem, waited.Round(time.Second))
		}
	}
}

func (t *trial) findDeadEntry() (string, time.Duration) {
	grace := func(idle time.Duration) time.Duration { return deadRouteGrace + 2*min(idle, longestIdle) }
	for node := range t.Len() {
		hops := t.Distances(node)
		distance := func(id routing.NodeID) int {
			if i := t.Index(id); i >= 0 {
				return hops[i]
			}
			return -1
		}
		for _, r := range t.Routes(node) {
			if distance(r.Destination) < 0 {
				return fmt.Sprintf("node %d still has a route to node %d, to which no links lead%s", t.ID(node), r.Destination, t.standingLoop(r.Destination)), grace(r.Idle)
			}
			if distance(r.Via) != 1 {
				return fmt.Sprintf("node %d still routes to node %d via node %d, which is no longer a neighbour", t.ID(node), r.Destination, r.Via), grace(r.Idle)
			}
		}
		for _, l := range t.Labels(node) {
			if distance(l.From) != 1 || l.To != routing.Nobody && distance(l.To) != 1 {
				return fmt.Sprintf("node %d still has label %d from node %d, which uses a link that is gone", t.ID(node), l.In, l.From), grace(l.Idle)
			}
		}
	}
	return "", 0
}

func (t *trial) findLostPacket() (problem string, grace time.Duration) {
	for from := range t.Len() {
		for to, hops := range t.Distances(from) {
			if hops <= 0 {
				continue
			}
			switch trip := t.send(from, to); {
			case t.served(trip, to) || problem != "":
			case trip.Outcome == sim.NoRoute:
				return fmt.Sprintf("node %d has no route to node %d, which is %d hops away", t.ID(from), t.ID(to), hops), deliveryGrace
			default:
				problem = fmt.Sprintf("a packet from node %d to node %d goes no further than %s", t.ID(from), t.ID(to), t.way(trip))
			}
		}
	}
	return problem, deliveryGrace
}

// served reports whether a packet arrived, or met a node that refuses its destination.
func (t *trial) served(trip sim.Trip, to int) bool {
	return trip.Outcome == sim.Arrived || slices.ContainsFunc(trip.Hops, func(node int) bool { return t.nodes[t.ID(node)].refused[t.ID(to)] })
}

// send delivers a packet on a settled network, where it must not loop.
func (t *trial) send(from, to int) sim.Trip {
	trip := t.Deliver(from, to)
	if trip.Outcome == sim.Looped {
		t.fail(checkLoops, "a packet from node %d to node %d goes round for ever: %s …", t.ID(from), t.ID(to), t.way(trip))
	}
	return trip
}

func (t *trial) way(trip sim.Trip) string {
	ids := make([]routing.NodeID, len(trip.Hops))
	for i, node := range trip.Hops {
		ids[i] = t.ID(node)
	}
	return spell(ids, " → ")
}
