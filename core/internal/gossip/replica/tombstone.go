package replica

import "github.com/plait-mesh/plait/core/routing"

const (
	// freeReturns is how often a forgotten version comes back unhindered.
	freeReturns = 2
	// bounceTicks is how soon a record must be forgotten again for its return
	// to count as wasted.
	bounceTicks = 30
	// tombstoneTicks outlasts the longest shield.
	tombstoneTicks = 2*bounceTicks + 2
)

// tombstone remembers a forgotten record.
//
// Neighbours that forget at different moments hand a dead record back and
// forth through repair. So a version that keeps bouncing is shielded: our index
// claims it, for longer than a neighbour will go on holding it. A new link and
// a flood pass the shield, and a node's return lifts it, since those are how a
// partition heals.
type tombstone struct {
	stamp
	created   uint32 // tick
	shield    uint32 // ticks
	forgotten uint8
}

// Forget drops another node's record. It returns if a neighbour offers it.
func (c *Replica) Forget(node routing.NodeID) []Change {
	e := c.find(node)
	if e == nil || node == c.own.node {
		return nil
	}
	g := tombstone{stamp: e.stamp, created: c.tick, forgotten: 1}
	if held := c.tick - e.arrived; held <= bounceTicks {
		g.forgotten = min(e.forgotten, freeReturns) + 1
		if g.forgotten > freeReturns {
			g.shield, c.shielded = 2*held+2, true
		}
	}
	if len(c.tombstones) < MaxRecords {
		c.tombstones[node] = g
	}
	gone := Change{Record: e.record(), Gone: true}
	c.remove(node)
	c.indexOnNews()
	return []Change{gone}
}

func (c *Replica) indexOnNews() {
	for _, l := range c.links {
		l.indexOnNews = true
	}
}

// clearTombstone notes the record of a node that we did not hold, and returns how often
// that very version has been forgotten.
func (c *Replica) clearTombstone(node routing.NodeID, s stamp) (forgotten uint8) {
	g := c.tombstones[node]
	delete(c.tombstones, node)
	if g.stamp == s {
		return g.forgotten
	}
	if c.shielded { // whoever was cut off with this node may be back too
		c.shielded = false
		for other, g := range c.tombstones {
			g.shield = 0
			c.tombstones[other] = g
		}
		c.indexOnNews()
	}
	return 0
}
