package peis

import (
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// bypasses is the feasibility rule, seen from the neighbour that made an offer. Each
// node on its way to the host is strictly closer than it has said that it is. So if
// it is no farther than this node, that way does not lead through here.
func (r *route) bypasses(o offer) bool {
	return o.usable() && r.admits(offer{seq: o.seq, hops: o.hops - 1})
}

// install gives the host a live route's first choice, with the best alternates.
func (n *node) install(s slot, moved bool) {
	r := &n.routes[s]
	best := make([]*connection, 0, len(r.alternates)+1)
	for _, c := range n.connections {
		if c.Neighbour == r.via || !r.bypasses(c.offer(s)) {
			continue
		}
		i := len(best)
		for i > 0 && n.compare(s, c, best[i-1]) < 0 {
			i--
		}
		best = slices.Insert(best, i, c)[:min(len(best)+1, len(r.alternates))]
	}
	var alternates routing.Alternates
	for i, c := range best {
		alternates[i] = c.Neighbour
	}
	if moved || alternates != r.alternates {
		r.alternates = alternates
		n.emit(routing.SetRoute{Destination: r.host, Via: r.via, Alternates: alternates})
	}
}

// movesAlternates reports whether a connection's new offer can change a route's
// alternates. That spares a hub a walk over all its links for most offers.
func (n *node) movesAlternates(s slot, c *connection) bool {
	r := &n.routes[s]
	switch last := r.alternates[len(r.alternates)-1]; {
	case slices.Contains(r.alternates[:], c.Neighbour):
		return true
	case !r.bypasses(c.offers[s]):
		return false
	default:
		return last == routing.Nobody || n.compare(s, c, n.connections.To(last)) < 0
	}
}
