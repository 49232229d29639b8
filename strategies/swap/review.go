package swap

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
)

// No node hears of a distant link, so the origin of a path reviews it from time to time.
// It starts sooner if the path replaces one that broke, whose link may soon be back.
const (
	firstReview       = 2 * time.Minute
	firstRepairReview = 10 * time.Second
)

// Review implements [circuit.Owner]. It floods a probe that dies one link short of
// the path in use, so any answer shows a shorter one.
func (n *node) Review(peer routing.NodeID, path circuit.Path) bool {
	length := lengthOf(path)
	switch {
	case length > 1 && n.links.To(peer) != nil:
		n.pin(peer, []routing.NodeID{peer}, 0)
	case length > 2:
		p := &probe{ticket: n.newTicket(), purpose: floodPath, target: peer, depth: uint8(routing.MaxHops - (length - 1)), strayed: true}
		n.searcher.reviews.Put(n.now, p.ticket, struct{}{}, n.self)
		n.arrive(nil, p)
	default:
		return false
	}
	return true
}

// reviewAnswered pins a path that has fewer links than the one in use, and so outranks it.
func (n *node) reviewAnswered(peer routing.NodeID, answer *found) {
	old, inUse := n.paths.PathTo(peer)
	if path := answer.sketch.shortest(n.self, peer); inUse && len(path) > 0 && len(path) < lengthOf(old) && n.links.To(path[0]) != nil {
		n.pin(peer, path, firstReview)
	}
}
