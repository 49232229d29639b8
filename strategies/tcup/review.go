package tcup

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
)

const (
	// freshCall is set in the message id of a dial's Call Up. A review's id counts down
	// from its call's, so that both ends rank it first, in any release.
	freshCall = 1 << 15
	// noise is a difference in round trips that says nothing about the paths.
	noise = time.Millisecond
)

// Review implements [circuit.Owner]. It calls the peer again, if this end can outrank
// the call in use. A call over one link stays, as a dial would choose that link too.
func (n *node) Review(peer routing.NodeID, path circuit.Path) bool {
	caller, id := routing.NodeID(path.Rank>>16), uint16(path.Rank)&^steered
	switch {
	case path.Via == peer:
		return false
	case n.self < caller:
		id = n.nextCallID()
	case n.self == caller && id > 0:
		id -= 2
	default:
		return false
	}
	direct := n.links.To(peer)
	if direct != nil && direct.cost <= path.RoundTrip+noise {
		id |= steered
		n.dialer.steers++
	} else {
		direct = nil
		n.dialer.floods++
	}
	n.sendCallUp(n.newCallUp(peer, id, n.settings.maxHops), halfOpen{review: true}, direct)
	return true
}

// worthTaking judges the answer to a review. Each move but one to a direct link cuts
// a fifth off the call's round trip, so calls cannot swing between like paths.
func (n *node) worthTaking(h halfOpen) bool {
	path, inUse := n.calls.PathTo(h.callee)
	return !inUse || h.id&steered != 0 || n.now-h.sent < path.RoundTrip-max(path.RoundTrip/5, noise)
}

func (n *node) nextCallID() uint16 { return n.nextID() | freshCall }
