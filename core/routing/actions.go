package routing

import (
	"slices"
	"time"
)

// Action is something that a strategy asks of its host. The actions of one
// event take effect together, and the table changes before any message leaves.
//
// Where an action names a neighbour to send or forward to, it must be one
// whose [LinkUp] the strategy has seen, and whose [LinkDown] it has not.
type Action interface{ action() }

// Send gives bytes to the same strategy on a neighbour. Beyond a burst of 2 MiB,
// they wait and leave at 2 MiB a second. A backlog of over 8 MiB is a fault.
type Send struct {
	To   NodeID
	Data []byte
}

// Publish replaces this node's record on the strategy's gossip channel. The
// host signs it, and spreads it to every node that runs the strategy.
type Publish struct{ Data []byte }

// Forget drops another node's record from this node's channel. It returns if
// a neighbour offers it again.
type Forget struct{ Node NodeID }

// SetTimer asks for one [TimerFired]. It replaces a pending timer of that name.
type SetTimer struct {
	Timer Timer
	After time.Duration
}

// CancelTimer stops a timer, if it is pending.
type CancelTimer struct{ Timer Timer }

// SetRoute sends a destination's frames to a neighbour: those that start here,
// and those that arrive without a label. It lifts an [Unreachable] mark.
type SetRoute struct {
	Destination NodeID
	Via         NodeID
	// Label, unless zero, goes on each frame.
	Label Label
	// Idle, unless zero, asks for [RouteIdle] after that long without a frame.
	Idle       time.Duration
	Alternates Alternates
}

// Alternates are other neighbours that a route's frames may take, the best first.
// Unused places, which come last, have [Nobody].
//
// Each must be loop-free: from there, the routes to the destination lead to it
// without passing this node. The host uses them while the first choice does not
// answer, and to spread or duplicate traffic. It gives such a frame no label, and no
// second alternate on its way. A host of the first release ignores them.
type Alternates [3]NodeID

// AlternatesOf takes as many of these as there is room for.
func AlternatesOf(neighbours ...NodeID) (alternates Alternates) {
	copy(alternates[:], neighbours)
	return alternates
}

// List returns those that are set.
func (a Alternates) List() []NodeID {
	return slices.DeleteFunc(a[:], func(id NodeID) bool { return id == Nobody })
}

// DropRoute removes a route, if there is one. For a second it still forwards, as a
// last resort.
type DropRoute struct{ Destination NodeID }

// SetLabel handles the frames that come from one neighbour with label In.
type SetLabel struct {
	From NodeID
	In   Label
	// To is the next neighbour, or [Nobody] to deliver the frames here.
	To NodeID
	// Out is their next label. With zero they go on by their destination.
	Out Label
	// Idle, unless zero, asks for [LabelIdle] after that long without a frame.
	Idle time.Duration
}

// DropLabel is [DropRoute] for a label.
type DropLabel struct {
	From NodeID
	In   Label
}

// Unreachable says that a search failed. For that long this strategy gets no [Demand]
// for the destination. Traffic still takes any route that is left, another strategy's
// too, or a shortcut; to stop that, use [Refuse]. Once every strategy of the node has
// such a mark, a packet with no way to go is dropped instead of held. What is held
// already goes on waiting. Zero lifts the mark.
type Unreachable struct {
	Destination NodeID
	For         time.Duration
}

// Refuse stops the node from sending or relaying frames to a destination: by any
// strategy's route, a shortcut or a direct link. It lasts until [Permit], or until the
// strategy leaves the config, and no [SetRoute] lifts it. It holds while the strategy
// is down, and lapses 10 s after a restart unless it is made again.
//
// Only a strategy that sets [Definition.Refuses] may ask for it.
type Refuse struct{ Destination NodeID }

// Permit ends this strategy's [Refuse], if there is one.
type Permit struct{ Destination NodeID }

// Connect asks for a link. It may never come; [LinkUp] tells. The host dials
// only members, and limits how often.
type Connect struct {
	// Node is who must answer, or [Nobody] for any member at Endpoint.
	Node NodeID
	// Endpoint is a host:port, or empty for those that Node has announced.
	Endpoint string
}

// Disconnect gives up this strategy's use for a link that [Connect] or a beacon
// opened. The link closes once neither end has another use for it, and [LinkDown]
// tells. One that a peer block asks for stays.
type Disconnect struct{ Node NodeID }

// SetBeacon puts a few bytes in this node's local-network beacons. A strategy
// that sets them decides by itself when to [Connect] after [BeaconHeard];
// for the others, the node dials members that it cannot reach.
type SetBeacon struct{ Data []byte }

// Report answers [Inspect] with the strategy's state in its own terms. In its
// text, "{node:7}" as written by [Mention] is shown as that node's name.
type Report struct {
	Facts  []Fact
	Tables []Table
	Shares []Share
}

// Fact is one named value of a [Report].
type Fact struct{ Name, Value string }

// Table is a titled grid in a [Report]. Each row has a cell for each column.
type Table struct {
	Title   string
	Columns []string
	Rows    [][]string
}

// Share counts how often something went well. The simulator adds up all nodes'
// shares of one name, and gives the ratio in its result under that name.
type Share struct {
	Name        string
	Part, Whole uint64
}

func (Send) action()        {}
func (Publish) action()     {}
func (Forget) action()      {}
func (SetTimer) action()    {}
func (CancelTimer) action() {}
func (SetRoute) action()    {}
func (DropRoute) action()   {}
func (SetLabel) action()    {}
func (DropLabel) action()   {}
func (Unreachable) action() {}
func (Refuse) action()      {}
func (Permit) action()      {}
func (Connect) action()     {}
func (Disconnect) action()  {}
func (SetBeacon) action()   {}
func (Report) action()      {}
