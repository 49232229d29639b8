package strategytest

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// The kit cannot read a strategy's metric, so it knows counting to infinity by its
// symptoms. A node that hangs off a ring by one link is cut off. Each node of the ring had
// only two paths to it, so a sound strategy has little to try before it gives up. One that
// counts goes on: its nodes take new routes to the lost node, or keep a loop and send
// news round it. Each of those is a step, and a count to 16 has about twelve.
const (
	countLimit = 8
	// restSpell is how far back the kit looks to learn what is said at rest.
	restSpell = 10 * time.Second
)

// direction is one way along a link.
type direction struct{ from, to routing.NodeID }

// saying is a message or a record, as one node got it.
type saying struct {
	direction
	data string
}

type heard struct {
	saying
	at time.Duration
}

// count follows the routes to a node that has just been lost.
type count struct {
	lost  routing.NodeID
	since time.Duration

	via       map[routing.NodeID]routing.NodeID // each node's latest route, even if dropped
	newRoutes int
	said      map[saying]bool
	news      map[direction]int // sent back along a loop
	atRest    map[direction]int // different sayings in the restSpell before
}

func (t *trial) newCount(lost routing.NodeID) *count {
	c := &count{
		lost: lost, since: t.Now(), via: map[routing.NodeID]routing.NodeID{},
		said: map[saying]bool{}, news: map[direction]int{}, atRest: map[direction]int{},
	}
	for id, n := range t.nodes {
		c.via[id] = n.routes[lost].node
	}
	for _, h := range t.heard {
		if h.at >= c.since-restSpell && !c.said[h.saying] {
			c.said[h.saying] = true
			c.atRest[h.direction]++
		}
	}
	return c
}

func (t *trial) watchCount(n *node, event routing.Event, change change) {
	var s saying
	switch e := event.(type) {
	case routing.Message:
		s = saying{direction{e.From, n.id}, string(e.Data)}
	case routing.RecordChanged:
		s = saying{direction{e.Node, n.id}, string(e.Data)}
	}
	if s.from.Valid() {
		for t.heard = append(t.heard, heard{s, t.Now()}); t.heard[0].at < t.Now()-restSpell; {
			t.heard = t.heard[1:]
		}
	}
	c := t.count
	if c == nil {
		return
	}
	via, l := n.routes[c.lost].node, t.loops[c.lost]
	switch {
	case via.Valid() && slices.Contains(change.destinations, c.lost):
		c.via[n.id] = via
		c.newRoutes++
	case l != nil && s.from == via && slices.Contains(l.nodes, n.id) && !c.said[s]:
		c.said[s] = true
		c.news[s.direction]++
	default:
		return
	}
	if steps := c.steps(t.Now()); steps >= countLimit {
		t.fail(checkCounting, "node %d is cut off, but the route to it goes round and round %s: %d updates in %s, and still going",
			c.lost, spell(c.cycle(n.id), " → "), steps, brief(t.Now()-c.since))
	}
}

// steps leaves out as much news as there is at rest, such as numbered hellos.
func (c *count) steps(now time.Duration) int {
	steps := c.newRoutes
	for d, news := range c.news {
		if usual := c.atRest[d]; usual > 1 {
			news -= int((time.Duration(usual)*(now-c.since) + restSpell - 1) / restSpell)
		}
		steps += max(news, 0)
	}
	return steps
}

// cycle follows the latest routes. With split horizon they are never all there at
// once, as the withdrawal chases the route round the ring.
func (c *count) cycle(from routing.NodeID) (path []routing.NodeID) {
	for at := from; at.Valid(); at = c.via[at] {
		if i := slices.Index(path, at); i >= 0 {
			return append(path[i:], at)
		}
		path = append(path, at)
	}
	return path
}

// loseLeaf plays on a [lollipop].
func loseLeaf(s script) {
	leaf, hub, late := s.plan.nodes[0], s.plan.nodes[1], s.plan.nodes[2]
	s.check()
	s.do(step{op: opLose, a: hub, b: leaf})
	s.check()

	// A strategy that keeps no second-best offer counts only if a periodic update
	// crosses the withdrawal. So one node hears late, just after one of its timers.
	periodic := slices.DeleteFunc(s.nodes[late].pending(), func(m timer) bool { return m.after > time.Minute })
	for _, m := range periodic[:min(len(periodic), 3)] {
		for _, delay := range []time.Duration{200 * time.Millisecond, 2 * time.Second} {
			s.do(step{op: opJoin, a: hub, b: leaf})
			s.check()
			if next, pending := s.nodes[late].timers[m.name]; pending {
				lead := next.due - s.Now() - delay*3/4
				if lead < 0 {
					lead += next.after
				}
				s.wait(max(lead, 0))
			}
			s.do(step{op: opDelay, a: hub, b: late, span: delay})
			s.do(step{op: opLose, a: hub, b: leaf})
			s.wait(delay / 2)
			s.do(step{op: opDelay, a: hub, b: late, span: s.upTo(longestRoundTrip / 2)})
			s.check()
		}
	}
}
