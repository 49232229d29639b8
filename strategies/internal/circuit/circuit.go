// Package circuit keeps the two-way label paths of a strategy that finds paths
// on demand. The strategy finds a path and words the messages; a [Table] owns
// the labels and routes, from set-up to tear-down.
//
// A circuit is laid from one end to the other: [Table.Offer] where it starts,
// [Table.Relay] at each node on the way, and [Table.Accept] where it ends. The
// accepting end then sends [Ready] back, so that neither end sends a frame
// before every label is in place.
package circuit

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// Bounds of a circuit's idle timeout, and of a table's size.
const (
	MinIdle  = time.Second
	MaxIdle  = time.Hour
	MaxLimit = 50_000
)

// FirstTimer and all timers above it belong to the [Table].
const FirstTimer routing.Timer = 1 << 63

// upperHalf marks the labels drawn by the end of a link with the higher id.
const upperHalf routing.Label = 1 << 31

// Leg is a circuit's part on one link. Its label serves both directions.
type Leg struct {
	Neighbour routing.NodeID
	Label     routing.Label
}

// Number is a label without its half, so that one draw serves on any link.
type Number uint32

// Number returns what the leg's label was made from.
func (l Leg) Number() Number { return Number(l.Label &^ upperHalf) }

// Reason says why a circuit closed. The values are on the wire.
type Reason uint32

// The reasons to close a circuit.
const (
	HungUp    Reason = iota // nobody uses it
	NoLink                  // one of its links went down
	NoCircuit               // a node on it does not know it
	SendError               // its set-up could not be passed on
	Denied                  // a node has no room for it
	Duplicate               // another serves the same ends, or has its label
)

// Owner is the strategy that a [Table] works for.
type Owner interface {
	// Emit adds to the answer to the current event.
	Emit(routing.Action)
	// SendNote sends a note to the far end of a leg's circuit.
	SendNote(Leg, Note)
	// SendClose tells a leg's neighbour that the circuit is gone.
	SendClose(Leg, Reason)
	// Connected says that a peer now has a route.
	Connected(peer routing.NodeID)
	// Lost says that the last circuit to a peer, ready or not, broke.
	Lost(peer routing.NodeID)
	// Review asks for a search for a better path to a peer, and reports whether one
	// has begun. To move the traffic, the owner lays a circuit of lower rank.
	Review(peer routing.NodeID, inUse Path) bool
}

// Table holds the circuits that end at or pass through one node.
type Table struct {
	self  routing.NodeID
	owner Owner
	limit int

	count   int
	last    Number
	drawn   map[Number]bool // in use by a leg
	charged map[routing.NodeID]int
	legs    map[Leg]*circuit
	timers  map[routing.Timer]*circuit
	peers   map[routing.NodeID]*peer
	serial  routing.Timer
	rounds  rounds
	down    routing.NodeID // during LinkDown, the neighbour that no route may name
}

type circuit struct {
	// legs[0] is the one that it is charged to. An end has no other.
	legs []Leg
	idle time.Duration
	// idleAt is when each leg last reported no incoming frames, or zero.
	idleAt [2]time.Duration
	end    *end // nil at a relay
}

// New returns an empty table. Labels start at the seed, because the forwarding
// path may still hold those of an earlier life of the strategy.
func New(self routing.NodeID, seed uint32, owner Owner) *Table {
	return &Table{
		self: self, owner: owner, limit: MaxLimit, last: Number(seed), serial: FirstTimer,
		drawn:   map[Number]bool{},
		charged: map[routing.NodeID]int{},
		legs:    map[Leg]*circuit{},
		timers:  map[routing.Timer]*circuit{},
		peers:   map[routing.NodeID]*peer{},
	}
}

// SetLimit caps the number of circuits, of which one neighbour may cause half.
// Those already over the cap stay.
func (t *Table) SetLimit(limit int) { t.limit = min(limit, MaxLimit) }

// Draw returns a number that no leg of this node's making has.
func (t *Table) Draw() Number {
	for {
		t.last = (t.last + 1) &^ Number(upperHalf)
		if t.last != 0 && !t.drawn[t.last] {
			return t.last
		}
	}
}

// Leg puts a drawn number in this node's half of a link's labels.
func (t *Table) Leg(neighbour routing.NodeID, n Number) Leg {
	if t.self > neighbour {
		return Leg{neighbour, routing.Label(n) | upperHalf}
	}
	return Leg{neighbour, routing.Label(n)}
}

// Ours reports whether a leg's label is from this node's half.
func (t *Table) Ours(l Leg) bool { return l == t.Leg(l.Neighbour, l.Number()) }

// Theirs reports whether the leg's neighbour may have drawn its label.
func (t *Table) Theirs(l Leg) bool { return l.Number() != 0 && !t.Ours(l) }

// Has reports whether a circuit uses the leg.
func (t *Table) Has(l Leg) bool { return t.legs[l] != nil }

// Relay joins two legs, and charges the circuit to the first. If it cannot, it
// closes both and returns false.
func (t *Table) Relay(a, b Leg, idle time.Duration) bool {
	return t.add(&circuit{legs: []Leg{a, b}, idle: idle})
}

// Onward returns the other leg of a circuit that passes through this node.
func (t *Table) Onward(l Leg) (Leg, bool) {
	c := t.legs[l]
	if c == nil || c.end != nil {
		return Leg{}, false
	}
	return c.legs[1-slices.Index(c.legs, l)], true
}

// Closed handles a neighbour's word that a circuit is gone, and reports whether
// there was one. It answers with a hang-up, so that even a corrupt message
// leaves neither side with half a circuit.
func (t *Table) Closed(l Leg, why Reason) bool {
	c := t.legs[l]
	if c == nil {
		return false
	}
	t.owner.SendClose(l, HungUp)
	t.close(c, why, l.Neighbour)
	return true
}

// LinkDown closes every circuit that crosses the link.
func (t *Table) LinkDown(neighbour routing.NodeID) {
	t.down = neighbour
	defer func() { t.down = routing.Nobody }()
	for _, l := range t.sortedLegs() {
		if c := t.legs[l]; c != nil && l.Neighbour == neighbour {
			t.close(c, NoLink, neighbour)
		}
	}
}

// labelIdleFactor stretches the idle time of labels. The ends hang up an idle
// circuit; labels time out only in case they fail to.
const labelIdleFactor = 3

// LabelIdle closes a circuit that its ends should have hung up.
func (t *Table) LabelIdle(now time.Duration, l Leg) {
	c := t.legs[l]
	if c == nil {
		return
	}
	side := slices.Index(c.legs, l)
	c.idleAt[side] = now
	// The two directions report out of step. Reports within half a spell of each
	// other prove a common silence that is longer than the timeout.
	other := c.idleAt[1-side]
	bothIdle := other != 0 && now-other <= labelIdleFactor*c.idle/2
	if bothIdle || c.end != nil && c.end.paused {
		t.close(c, HungUp, routing.Nobody)
	}
}

func (t *Table) add(c *circuit) bool {
	if why, refused := t.refusal(c); refused {
		for _, l := range c.legs {
			if old := t.legs[l]; old != nil {
				t.close(old, why, routing.Nobody)
			} else {
				t.owner.SendClose(l, why)
			}
		}
		return false
	}
	c.idle = min(max(c.idle, MinIdle), MaxIdle)
	t.count++
	t.charged[c.legs[0].Neighbour]++
	for i, l := range c.legs {
		t.legs[l] = c
		if t.Ours(l) {
			t.drawn[l.Number()] = true
		}
		label := routing.SetLabel{From: l.Neighbour, In: l.Label, Idle: labelIdleFactor * c.idle}
		if c.end == nil {
			label.To, label.Out = c.legs[1-i].Neighbour, c.legs[1-i].Label
		}
		t.owner.Emit(label)
	}
	return true
}

func (t *Table) refusal(c *circuit) (why Reason, refused bool) {
	if slices.ContainsFunc(c.legs, t.Has) {
		return Duplicate, true
	}
	full := t.count >= t.limit || t.charged[c.legs[0].Neighbour] >= t.limit/2
	return Denied, full || c.end != nil && t.crowded(c.end.peer)
}

// close removes a circuit, and tells its neighbours but for one.
func (t *Table) close(c *circuit, why Reason, except routing.NodeID) {
	t.count--
	payer := c.legs[0].Neighbour
	if t.charged[payer]--; t.charged[payer] == 0 {
		delete(t.charged, payer)
	}
	for _, l := range c.legs {
		delete(t.legs, l)
		if t.Ours(l) {
			delete(t.drawn, l.Number())
		}
		t.owner.Emit(routing.DropLabel{From: l.Neighbour, In: l.Label})
		if l.Neighbour != except {
			t.owner.SendClose(l, why)
		}
	}
	if c.end != nil {
		t.removeEnd(c, why)
	}
}

func (t *Table) sortedLegs() []Leg {
	return slices.SortedFunc(maps.Keys(t.legs), func(a, b Leg) int {
		return cmp.Or(cmp.Compare(a.Neighbour, b.Neighbour), cmp.Compare(a.Label, b.Label))
	})
}
