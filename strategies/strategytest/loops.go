package strategytest

import (
	"fmt"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// lastingLoop is several times what news takes to cross a link of a trial, with
// the usual wait to gather it.
const lastingLoop = 250 * time.Millisecond

// loop is a spell in which frames for one destination go round.
type loop struct {
	nodes []routing.NodeID // the first is also the last
	since time.Duration
}

func (l *loop) String() string { return spell(l.nodes, " → ") }

// watchLoops follows the tables after every event, and not only once they settle.
func (t *trial) watchLoops(c change) {
	if c.anywhere {
		c.destinations = t.plan.nodes
	}
	t.recheckLoops(c.destinations)
}

func (t *trial) recheckLoops(destinations []routing.NodeID) {
	if t.misled {
		clear(t.loops)
		return
	}
	for _, destination := range destinations {
		switch nodes, l := t.findLoop(destination), t.loops[destination]; {
		case nodes != nil && t.definition.LoopFree:
			t.fail(checkLoopFree, "at %s frames for node %d go round %s", brief(t.Now()), destination, spell(nodes, " → "))
		case nodes != nil && l == nil:
			t.loops[destination] = &loop{nodes, t.Now()}
		case nodes != nil:
			l.nodes = nodes
		case l != nil:
			delete(t.loops, destination)
			t.loopEnded(destination, l)
		}
	}
}

func (t *trial) loopEnded(destination routing.NodeID, l *loop) {
	check, lasted := BriefLoops, t.Now()-l.since
	if lasted >= lastingLoop {
		check = checkTransientLoops
	}
	if lasted > 0 {
		w := t.find(check, check, fmt.Sprintf("from %s, frames for node %d went round %s for %s", brief(l.since), destination, l, brief(lasted)))
		w.lasted = lasted
		t.warn(w)
	}
}

// findLoop sends a frame from each node, and returns the first loop that one meets.
func (t *trial) findLoop(destination routing.NodeID) []routing.NodeID {
	if t.nodes[destination] == nil {
		return nil
	}
	type position struct {
		at   routing.NodeID
		from hop // zero for a frame without a label, which goes alike wherever it came from
	}
	path := make([]position, 0, 2*mostNodes)
	for _, source := range t.plan.nodes {
		path = path[:0]
		for p := (position{at: source}); len(path) <= routing.MaxHops; {
			if i := slices.Index(path, p); i >= 0 {
				var nodes []routing.NodeID
				for _, q := range path[i:] {
					nodes = append(nodes, q.at)
				}
				return append(nodes, p.at)
			}
			path = append(path, p)
			to, ok := t.nodes[p.at].next(p.from, destination)
			if !ok {
				break
			}
			if p = (position{to.node, hop{p.at, to.label}}); to.label == 0 {
				p.from = hop{}
			}
		}
	}
	return nil
}

// standingLoop is a clause that names the loop towards a destination, if there is one.
func (t *trial) standingLoop(destination routing.NodeID) string {
	if l := t.loops[destination]; l != nil {
		return fmt.Sprintf(", and frames for it go round %s", l)
	}
	return ""
}
