package peis

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/neighbours"
)

const (
	outdated = 250     // hops of a route that no longer works
	deleted  = 253     // an outdated route gains a hop each period, and goes at this
	maxHosts = 1 << 14 // in the global table, outdated ones included
)

// slot is a host's index in the global table and in every connection's.
type slot int32

const selfSlot slot = 0

// sequence is a number that only its host raises. It wraps, so that no lie can
// use the numbers up.
type sequence uint32

func (s sequence) after(other sequence) bool { return int32(s-other) > 0 }

// route is a row of the global table.
type route struct {
	host routing.NodeID // Nobody in a vacant slot
	via  routing.NodeID // Nobody while outdated
	// alternates are those that the host was last given.
	alternates routing.Alternates
	// hops is what neighbours are told. By cost it may be more than the path has.
	hops uint8
	cost cost // zero if it is not known

	// seq and distance describe the last working route, and outlast it.
	// distance is zero if there was none.
	distance uint8
	changed  bool // the slot is in node.changed
	seq      sequence

	want  sequence       // after seq while a neighbour waits for that number
	asked routing.NodeID // who has our request, if anybody
}

func (r *route) live() bool { return r.via != routing.Nobody }

// admits is the feasibility rule: a route may only be replaced by a newer one,
// or by one as new and no longer. So each next hop is strictly closer to the
// host than the node before it has ever been, and no loop can close.
func (r *route) admits(o offer) bool {
	return r.distance == 0 || o.seq.after(r.seq) || o.seq == r.seq && o.hops <= r.distance
}

// offer is a row of a connection's table. Its hops count the connection too,
// and the zero value is no offer.
type offer struct {
	seq  sequence
	hops uint8
	cost cost // from the neighbour on; zero if it gives none
}

func (o offer) usable() bool { return o.hops != 0 && o.hops < outdated }

// connection is a link, with the copy of that neighbour's global table.
type connection struct {
	neighbours.Link
	offers       []offer       // by slot; may be shorter than the global table
	heldUntil    time.Duration // it is sent no routes before this
	incoming     assembly
	cost         cost // of the link
	takesCosts   bool // the neighbour has asked for them
	owed         bool // it gets the whole table with the next send
	takesDigests bool
	mayAsk       bool    // for the whole table, as it has had a digest since the last
	requests     []entry // to go out when this event ends
}

func (c *connection) offer(s slot) offer {
	if int(s) < len(c.offers) {
		return c.offers[s]
	}
	return offer{}
}

// learn writes one entry into a connection's table. It returns the host's slot,
// if it has one.
func (n *node) learn(c *connection, e entry) (slot, bool) {
	s, known := n.slots[e.host]
	if e.hops >= outdated {
		if known {
			n.setOffer(c, s, offer{})
		}
		return s, known
	}
	if !known {
		if len(n.slots) >= maxHosts {
			n.refused++
			return 0, false
		}
		s = n.allot(e.host)
	}
	n.setOffer(c, s, offer{seq: e.seq, hops: e.hops + 1, cost: e.cost})
	return s, true
}

func (n *node) allot(host routing.NodeID) slot {
	s := slot(len(n.routes))
	if last := len(n.vacant) - 1; last >= 0 {
		s, n.vacant = n.vacant[last], n.vacant[:last]
	} else {
		n.routes = append(n.routes, route{})
	}
	n.routes[s] = route{host: host, hops: outdated}
	n.slots[host] = s
	return s
}

// setOffer changes a connection's table, and merges the change into the global one.
func (n *node) setOffer(c *connection, s slot, o offer) {
	if c.offer(s) == o {
		return
	}
	if int(s) >= len(c.offers) {
		c.offers = append(c.offers, make([]offer, len(n.routes)-len(c.offers))...)
	}
	c.offers[s] = o
	if s == selfSlot {
		return
	}
	r := &n.routes[s]
	if r.asked == c.Neighbour {
		r.asked = routing.Nobody
	}
	if !r.live() || r.via == c.Neighbour || n.byCost || o.usable() && o.hops < r.hops {
		n.choose(s)
	} else if n.movesAlternates(s, c) {
		n.install(s, false)
	}
}

// choose takes the best admissible offer, and among near equals keeps the one in
// use. If only inadmissible ones are left, the node is starved, and asks the
// host for a number that makes them admissible.
func (n *node) choose(s slot) {
	r := &n.routes[s]
	var best, inUse, barred *connection
	for _, c := range n.connections {
		switch o := c.offer(s); {
		case !o.usable():
		case !r.admits(o):
			if barred == nil || n.compare(s, c, barred) < 0 {
				barred = c
			}
		default:
			if c.Neighbour == r.via {
				inUse = c
			}
			if best == nil || n.compare(s, c, best) < 0 {
				best = c
			}
		}
	}
	if inUse != nil && !n.clearlyBetter(s, best, inUse) {
		best = inUse
	}
	if best != nil {
		if n.byCost && barred != nil && barred.total(s).clearlyBelow(best.total(s)) {
			n.makeRoom(s, best, barred)
		} else {
			n.adopt(s, best, best.offers[s].hops)
		}
		if r.want != r.seq {
			r.ask(best, r.want)
		}
		return
	}
	n.outdate(s)
	switch {
	case barred == nil:
	case r.want != r.seq:
		r.ask(barred, r.want)
	default:
		r.ask(barred, r.seq+1)
	}
}

func (r *route) ask(c *connection, want sequence) {
	if r.asked != c.Neighbour {
		r.asked = c.Neighbour
		c.requests = append(c.requests, entry{host: r.host, seq: want})
	}
}

// adopt routes by an admissible offer, and claims a distance of at least its hops.
func (n *node) adopt(s slot, c *connection, hops uint8) {
	r, o := &n.routes[s], c.offers[s]
	var sum cost
	if total := c.total(s); n.byCost && total != unknown {
		sum = total
	}
	moved := r.via != c.Neighbour
	if r.seq != o.seq || r.hops != hops || r.cost != sum {
		n.announce(s)
	}
	if r.want == r.seq || !r.want.after(o.seq) {
		r.want, r.asked = o.seq, routing.Nobody
	}
	r.via, r.seq, r.hops, r.distance, r.cost = c.Neighbour, o.seq, hops, hops, sum
	n.cluster = min(n.cluster, r.host)
	n.install(s, moved)
}

func (n *node) outdate(s slot) {
	r := &n.routes[s]
	if !r.live() {
		return
	}
	r.via, r.hops, r.cost = routing.Nobody, outdated, 0
	n.emit(routing.DropRoute{Destination: r.host})
	n.announce(s)
	n.clusterLost = n.clusterLost || r.host == n.cluster
}

// serve handles a request for a host's number. It stays pending until such a
// number arrives, and follows the route wherever that moves meanwhile.
func (n *node) serve(request entry) {
	s, known := n.slots[request.host]
	if !known {
		return
	}
	r := &n.routes[s]
	if !request.seq.after(r.want) || !request.seq.after(r.seq) {
		return
	}
	r.want, r.asked = request.seq, routing.Nobody
	if s == selfSlot {
		r.seq = r.want
		n.announce(s)
		return
	}
	n.choose(s)
}

// age is the periodic pass over the global table. It repeats the requests that
// are still open, and expires outdated routes. No change may be waiting to go out.
func (n *node) age() {
	for s := selfSlot + 1; int(s) < len(n.routes); s++ {
		r := &n.routes[s]
		if r.host == routing.Nobody || r.live() && r.want == r.seq {
			continue
		}
		r.asked = routing.Nobody
		if !r.live() {
			r.hops++
		}
		if r.hops == deleted {
			// Nobody has routed through us for two periods, so any offer is safe.
			*r = route{host: r.host, hops: deleted}
		}
		if n.choose(s); r.hops == deleted {
			n.remove(s)
		}
	}
}

func (n *node) remove(s slot) {
	delete(n.slots, n.routes[s].host)
	n.routes[s] = route{}
	n.vacant = append(n.vacant, s)
	for _, c := range n.connections {
		if int(s) < len(c.offers) {
			c.offers[s] = offer{}
		}
	}
}
