package replica

import "github.com/plait-mesh/plait/core/routing"

const (
	// freeReturns is how often a forgotten version comes back unhindered.
	freeReturns = 2
	// bounceTicks is how soon a record must be forgotten again for its return
	// to count as wasted.
	bounceTicks = 30
	// graveTicks outlasts the longest shield.
	graveTicks = 2*bounceTicks + 2
)

// grave remembers a forgotten record.
//
// Neighbours that forget at different moments hand a dead record back and
// forth through repair. So a version that keeps bouncing is shielded: our index
// claims it, for longer than a neighbour will go on holding it. A new link and
// a flood pass the shield, and a node's return lifts it, since those are how a
// partition heals.
type grave struct {
	stamp
	dug       uint32 // tick
	shield    uint32 // ticks
	forgotten uint8
}

// Forget drops another node's record. It returns if a neighbour offers it.
func (c *Channel) Forget(node routing.NodeID) []Change {
	e := c.find(node)
	if e == nil || node == c.own.node {
		return nil
	}
	g := grave{stamp: e.stamp, dug: c.tick, forgotten: 1}
	if held := c.tick - e.arrived; held <= bounceTicks {
		g.forgotten = min(e.forgotten, freeReturns) + 1
		if g.forgotten > freeReturns {
			g.shield, c.shielded = 2*held+2, true
		}
	}
	if len(c.graves) < MaxRecords {
		c.graves[node] = g
	}
	gone := Change{Record: e.record(), Gone: true}
	c.remove(node)
	c.indexOnNews()
	return []Change{gone}
}

func (c *Channel) indexOnNews() {
	for _, l := range c.links {
		l.indexOnNews = true
	}
}

// exhume notes the record of a node that we did not hold, and returns how often
// that very version has been forgotten.
func (c *Channel) exhume(node routing.NodeID, s stamp) (forgotten uint8) {
	g := c.graves[node]
	delete(c.graves, node)
	if g.stamp == s {
		return g.forgotten
	}
	if c.shielded { // whoever was cut off with this node may be back too
		c.shielded = false
		for other, g := range c.graves {
			g.shield = 0
			c.graves[other] = g
		}
		c.indexOnNews()
	}
	return 0
}
