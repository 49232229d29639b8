package tcup

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
)

// halfOpen is what a Call Up leaves at a node that sent it on. One record, under
// one drawn number, serves all the links that it left by.
type halfOpen struct {
	back    *link // nil at the caller
	channel routing.Label
	callee  routing.NodeID
	timeout uint32
	id      uint16
	sent    time.Duration
	review  bool // the caller has a call already, and looks for a better
}

func (h halfOpen) backLeg() circuit.Leg {
	return circuit.Leg{Neighbour: h.back.Neighbour, Label: h.channel}
}

// terms ranks calls so that, when two nodes call each other at once, both keep
// the call of the lower id.
func terms(peer, caller routing.NodeID, id uint16, timeout uint32) circuit.Terms {
	return circuit.Terms{Peer: peer, Rank: uint64(caller)<<16 | uint64(id), Idle: milliseconds(timeout)}
}

func milliseconds(ms uint32) time.Duration { return time.Duration(ms) * time.Millisecond }

func (n *node) onCallUp(from *link, leg circuit.Leg, m message) {
	if m.to == n.self {
		if n.calls.Offer(n.now, leg, terms(m.from, m.from, m.id, m.timeout)) {
			n.send(from.Neighbour, message{kind: callEstablish, id: n.nextID(), channel: m.channel})
		}
		return
	}
	if m.hops == 0 || len(n.links) == 1 {
		return
	}
	m.hops--
	var only *link
	if m.id&steered != 0 {
		only = n.toward(m.to, never)
	}
	if only == from {
		only = nil
	}
	n.sendCallUp(m, halfOpen{back: from}, only)
}

// sendCallUp completes and records a half-open call, and sends its Call Up with a
// channel id of this node's: on only, or if that is nil on every link but the way back.
func (n *node) sendCallUp(m message, h halfOpen, only *link) {
	number, cause := n.calls.Draw(), n.self
	if h.back != nil {
		cause = h.back.Neighbour
	}
	h.channel, h.callee, h.timeout, h.id, h.sent = m.channel, m.to, m.timeout, m.id, n.now
	if !n.halfOpen.Put(n.now, number, h, cause) {
		return
	}
	var data []byte
	for _, l := range n.links {
		if l == h.back || only != nil && l != only {
			continue
		}
		// Links are in order of id, so the half changes once at most.
		if channel := n.calls.Leg(l.Neighbour, number).Label; data == nil || channel != m.channel {
			m.channel = channel
			data = m.encode()
		}
		n.Emit(routing.Send{To: l.Neighbour, Data: data})
	}
}

// halfOpenOn returns the half-open call whose Call Up may have left on a leg.
func (n *node) halfOpenOn(leg circuit.Leg) (halfOpen, bool) {
	h, ok := n.halfOpen.Get(n.now, leg.Number())
	return h, ok && n.calls.Ours(leg) && (h.back == nil || h.back.Neighbour != leg.Neighbour)
}

func (n *node) onEstablish(leg circuit.Leg) {
	if n.calls.Has(leg) {
		return
	}
	h, ok := n.halfOpenOn(leg)
	if !ok {
		n.SendClose(leg, circuit.NoCircuit)
		return
	}
	n.halfOpen.Delete(leg.Number())
	switch {
	case h.review && !n.worthTaking(h):
		n.SendClose(leg, circuit.HungUp)
	case h.back == nil:
		if !n.calls.Accept(leg, terms(h.callee, n.self, h.id, h.timeout), n.now-h.sent) {
			n.giveUp(h.callee)
		}
	case h.back.Down:
		n.SendClose(leg, circuit.SendError)
	case n.calls.Relay(h.backLeg(), leg, milliseconds(h.timeout)):
		n.send(h.back.Neighbour, message{kind: callEstablish, id: n.nextID(), channel: h.channel})
	}
}

func (n *node) onUnicast(leg circuit.Leg, m message) {
	if next, ok := n.calls.Onward(leg); ok {
		m.channel = next.Label
		n.send(next.Neighbour, m)
		return
	}
	var note circuit.Note
	if len(m.data) > 0 {
		note = circuit.Note(m.data[0])
	}
	n.calls.Hear(n.now, leg, note)
}

// onClose handles a Hang Up or a Call Error. A refusal also travels back along
// a half-open call, so that the caller stops widening its search.
func (n *node) onClose(leg circuit.Leg, why circuit.Reason) {
	if n.calls.Closed(leg, why) || why != circuit.Denied {
		return
	}
	h, ok := n.halfOpenOn(leg)
	if !ok {
		return
	}
	n.halfOpen.Delete(leg.Number())
	if h.back == nil {
		n.giveUp(h.callee)
	} else if !h.back.Down {
		n.SendClose(h.backLeg(), why)
	}
}

// SendNote implements [circuit.Owner].
func (n *node) SendNote(leg circuit.Leg, note circuit.Note) {
	n.send(leg.Neighbour, message{kind: unicast, id: n.nextID(), channel: leg.Label, data: []byte{byte(note)}})
}

// SendClose implements [circuit.Owner]. Its reasons are the protocol's error numbers.
func (n *node) SendClose(leg circuit.Leg, why circuit.Reason) {
	m := message{kind: callError, id: n.nextID(), channel: leg.Label, errorNumber: uint32(why)}
	if why == circuit.HungUp {
		m.kind = hangUp
	}
	n.send(leg.Neighbour, m)
}
