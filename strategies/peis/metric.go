package peis

import (
	"cmp"
	"math"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// The metric only ranks the offers that hops and sequence numbers admit. So no loop
// can close, whatever metric or release each node has.
const (
	metricHops = "hops"
	metricCost = "cost"
)

// cost is in milliseconds.
type cost uint32

const (
	// unknown is the cost of a path through a node that gives none. It ranks last:
	// a guess could be less than the cost of a path that the other is built on.
	unknown cost = math.MaxUint32
	// maxLinkCost, over four hours, keeps the longest path below unknown.
	maxLinkCost = unknown / (outdated + 1)
)

func costOf(link time.Duration) cost {
	return cost(min(max(link.Round(time.Millisecond).Milliseconds(), 1), int64(maxLinkCost)))
}

func (c cost) String() string {
	if c == 0 {
		return "-"
	}
	return (time.Duration(c) * time.Millisecond).String()
}

// clearlyBelow keeps routes from swinging between like paths.
func (c cost) clearlyBelow(other cost) bool { return c < other-other/8 }

// total is the cost of a connection's offer from here.
func (c *connection) total(s slot) cost {
	o := c.offers[s]
	if o.cost == 0 && o.hops > 1 {
		return unknown
	}
	return c.cost + min(o.cost, unknown-c.cost)
}

// compare orders two connections' offers, the better first.
func (n *node) compare(s slot, a, b *connection) int {
	byHops := cmp.Compare(a.offers[s].hops, b.offers[s].hops)
	if !n.byCost {
		return byHops
	}
	return cmp.Or(cmp.Compare(a.total(s), b.total(s)), byHops)
}

func (n *node) clearlyBetter(s slot, a, b *connection) bool {
	if n.byCost && b.total(s) != unknown {
		return a.total(s).clearlyBelow(b.total(s))
	}
	return n.compare(s, a, b) < 0
}

// makeRoom routes by the best offer while a cheaper one has too many hops to be
// admitted. The node asks for a newer number. That may come first by the shorter path,
// so it then claims the cheaper one's hops. A claim of more than the path has is safe,
// as long as it never rises under one number.
func (n *node) makeRoom(s slot, best, cheaper *connection) {
	r, o, wanted := &n.routes[s], best.offers[s], cheaper.offers[s]
	hops := max(o.hops, wanted.hops)
	if o.seq == r.seq && r.distance != 0 {
		hops = min(hops, r.distance)
	}
	n.adopt(s, best, hops)
	if wanted.seq == r.seq && r.want == r.seq {
		r.want++
	}
}

func (n *node) costChanged(e routing.CostChanged) {
	c := n.connections.To(e.Neighbour)
	if c == nil || c.cost == costOf(e.Cost) {
		return
	}
	if c.cost = costOf(e.Cost); n.byCost {
		n.chooseAll()
	}
}

func (n *node) setMetric(byCost bool) {
	if byCost == n.byCost {
		return
	}
	n.byCost = byCost
	for _, c := range n.connections {
		n.askForCosts(c)
		c.owed = true
		n.sendSoon()
	}
	n.chooseAll()
}

func (n *node) chooseAll() {
	for s := selfSlot + 1; int(s) < len(n.routes); s++ {
		if n.routes[s].live() {
			n.choose(s)
		}
	}
}

// askForCosts requests this node's own number, which nothing else does. The first
// release takes that for a request that is, or soon will be, served.
func (n *node) askForCosts(c *connection) {
	if n.byCost {
		c.requests = append(c.requests, entry{host: n.self, seq: n.routes[selfSlot].seq})
	}
}

func (n *node) giveCosts(c *connection) {
	if !c.takesCosts && n.byCost {
		c.owed = true
		n.sendSoon()
	}
	c.takesCosts = true
}
