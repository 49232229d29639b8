package swap

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
)

// lengthShift puts a path's length at the top of its rank.
const lengthShift = 33

func lengthOf(path circuit.Path) int { return int(path.Rank >> lengthShift) }

// terms ranks paths so that, when two nodes pin one to each other at once,
// both keep the shorter.
func (m *pin) terms(peer, target routing.NodeID) circuit.Terms {
	rank := uint64(m.length)<<lengthShift | uint64(m.nonce)<<1
	if m.origin > target {
		rank++
	}
	return circuit.Terms{Peer: peer, Rank: rank, Idle: m.idleTimeout()}
}

func (m *pin) idleTimeout() time.Duration { return time.Duration(m.idle) * time.Millisecond }

func (n *node) pinPath(to routing.NodeID, s *search, answer *found) {
	path := answer.sketch.shortest(n.self, to)
	s.pinning = true
	s.pins++
	if len(path) == 0 || n.links.To(path[0]) == nil {
		n.Lost(to)
		return
	}
	if !answer.strayed && s.pins == 1 {
		n.searcher.greedy++
	}
	review := firstReview
	if s.repairs {
		review = firstRepairReview
	}
	if n.pin(to, path, review) {
		n.setSearchTimer(to, circuit.SetupTime)
	} else {
		n.blackhole(to)
	}
}

// pin offers a path whose first node is a neighbour, and reports whether there was room.
func (n *node) pin(to routing.NodeID, path []routing.NodeID, review time.Duration) bool {
	leg := n.paths.Leg(path[0], n.paths.Draw())
	m := &pin{
		ticket: n.newTicket(), label: leg.Label, location: n.location,
		idle: uint32(n.settings.idleTimeout.Milliseconds()), length: uint8(len(path)), ahead: path[1:],
	}
	terms := m.terms(to, to)
	if len(path) > 2 { // only a link of our own can shorten the others
		terms.Review = review
	}
	if !n.paths.Offer(n.now, leg, terms) {
		return false
	}
	n.send(leg.Neighbour, m)
	return true
}

func (n *node) onPin(from *link, m *pin) {
	back := circuit.Leg{Neighbour: from.Neighbour, Label: m.label}
	switch {
	case !n.paths.Theirs(back) || m.origin == n.self:
		n.malformed++
	case len(m.ahead) == 0:
		n.dht.put(n.now, m.origin, sighting{known: true, location: m.location}, false, from.Neighbour)
		n.paths.Accept(back, m.terms(m.origin, n.self), min(from.roundTrip, circuit.SetupTime)*time.Duration(m.length))
	case n.links.To(m.ahead[0]) == nil || m.ahead[0] == from.Neighbour:
		n.SendClose(back, circuit.NoLink)
	default:
		leg := n.paths.Leg(m.ahead[0], n.paths.Draw())
		if n.paths.Relay(back, leg, m.idleTimeout()) {
			m.label, m.ahead = leg.Label, m.ahead[1:]
			n.send(leg.Neighbour, m)
		}
	}
}

func (n *node) onNote(leg circuit.Leg, said circuit.Note) {
	if next, ok := n.paths.Onward(leg); ok {
		n.SendNote(next, said)
	} else {
		n.paths.Hear(n.now, leg, said)
	}
}

// SendNote implements [circuit.Owner].
func (n *node) SendNote(leg circuit.Leg, said circuit.Note) {
	n.send(leg.Neighbour, &note{leg.Label, said})
}

// SendClose implements [circuit.Owner].
func (n *node) SendClose(leg circuit.Leg, why circuit.Reason) {
	n.send(leg.Neighbour, &unpin{leg.Label, why})
}
