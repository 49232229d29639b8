package channel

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
// a flood pass the shield, since that is how a partition heals.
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
			g.shield = 2*held + 2
		}
	}
	if len(c.graves) < MaxRecords {
		c.graves[node] = g
	}
	gone := Change{Record: e.record(), Gone: true}
	c.remove(node)
	for _, l := range c.links {
		l.indexOnNews = true
	}
	return []Change{gone}
}
