package replica

import (
	"fmt"
	"maps"

	"github.com/plait-mesh/plait/core/routing"
)

// Flooding brings a node one copy of each record for each of its links, which
// is the storm that chokes a dense mesh. So a node with many links says that it
// is crowded. Its neighbours then send only their own records in full, and
// notices of the others, and it asks the first that has news for it.
const (
	crowd = 12 // a node with more links is crowded
	// doubtTicks is how long a neighbour that left a request unanswered cannot
	// keep us from asking others too.
	doubtTicks = 6
)

// request is a record that a neighbour has been asked for during this tick.
type request struct {
	stamp
	of *link
}

func (c *Replica) crowded() bool { return len(c.links) > crowd }

func (c *Replica) receiveNotice(l *link, section []byte) error {
	in := reader{rest: section}
	node, s := in.node(), in.stamp()
	if in.short || !node.Valid() || s.version == 0 {
		return fmt.Errorf("%w: it holds a broken notice", ErrMalformed)
	}
	if !c.isNews(l, node, s) || c.requests[node].stamp == s || len(l.wants) >= MaxRecords {
		return nil
	}
	l.wants = append(l.wants, node)
	if l.doubted == 0 && len(c.requests) < MaxRecords {
		c.requests[node] = request{s, l}
	}
	return nil
}

func (c *Replica) receiveRequest(l *link, section []byte) error {
	in := reader{rest: section}
	node := in.node()
	if in.short {
		return fmt.Errorf("%w: it holds a broken request", ErrMalformed)
	}
	if slot, ok := c.slots[node]; ok && c.entries[slot].version != 0 {
		l.owed.put(slot, true)
		l.inFull.put(slot, true)
	}
	return nil
}

// abandonRequests turns to the other neighbours for what a link will not bring.
func (c *Replica) abandonRequests(gone *link) {
	before := len(c.requests)
	maps.DeleteFunc(c.requests, func(_ routing.NodeID, r request) bool { return r.of == gone })
	if len(c.requests) < before {
		for _, l := range c.links {
			l.startIndex()
		}
	}
}

func (c *Replica) expireRequests() {
	for _, r := range c.requests {
		r.of.doubted = doubtTicks
	}
	c.requests = map[routing.NodeID]request{} // a new map, as the old may be large
}
