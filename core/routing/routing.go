// Package routing is the contract between a Plait node and a routing strategy.
//
// A strategy is a state machine. The host hands it one [Event] at a time and
// carries out the [Action] values that come back. It does no I/O, starts no
// goroutine, and reads neither the wall clock nor a global random source. So it
// behaves alike whether a daemon, a plugin or the simulator hosts it, and a
// seed is enough to repeat a run.
//
// A strategy never sees a packet. It fills a table, and the forwarding path
// follows that table. A route sends a destination's frames to a neighbour; a
// label pins a frame to a path that was set up hop by hop.
package routing

import (
	"math"
	"time"
)

// NodeID names a node. The network's certificate authority assigns it.
type NodeID uint32

// The two ids that no node has.
const (
	Nobody   NodeID = 0
	Everyone NodeID = math.MaxUint32
)

// Valid reports whether a node can have this id.
func (n NodeID) Valid() bool { return n != Nobody && n != Everyone }

// Label marks a frame on one link. Zero means that the frame has none, and
// goes by its destination.
type Label uint32

// Timer is a strategy's own name for one of its timers.
type Timer uint64

// Limits of the contract. An action that passes one is a fault of the
// strategy, which the host then restarts.
const (
	MaxMessage = 1<<18 - 1 // bytes in one Send
	MaxRecord  = 1 << 16   // bytes in one Publish
	MaxBeacon  = 64        // bytes in one SetBeacon
	MaxReport  = 1 << 21   // bytes of text in one Report
	MaxRoutes  = 1 << 16   // routes in one table, and as many Unreachable marks and refusals
	MaxLabels  = 1 << 17   // labels in one table
	MaxTimers  = 1 << 16   // timers pending at once
	MaxActions = 1 << 18   // actions in answer to one event
	MaxHops    = 255       // links that one frame may cross
)

// Strategy decides one node's routes.
type Strategy interface {
	// Handle reacts to one event. The first is always [Start]. now is the time
	// since then, and never runs backwards.
	//
	// The host is done with the returned slice before it calls Handle again, so
	// the slice may be reused. Byte slices are shared, not copied: neither side
	// changes one that has been in an event or an action.
	Handle(now time.Duration, event Event) []Action
}

// Definition describes a strategy to the programs that host it.
type Definition struct {
	// Name is the label of the strategy's config block: lower-case letters,
	// digits, "-" and "_", at most 32 of them. Neighbours route together under
	// the strategies whose names they share.
	Name string
	// Summary is one line on how it routes.
	Summary string
	// Settings lists what its config block accepts.
	Settings []Setting
	// Members asks for [MemberChanged] and [MemberGone] events.
	Members bool
	// Refuses lets it use [Refuse], and needs Members. The node holds its own traffic
	// to a member until the strategy has answered that member's first MemberChanged.
	// Such a plugin does not serve a host that cannot enforce a refusal.
	Refuses bool
	// Warmup is how long the strategy goes on improving while its table stands
	// still. The simulator lets that much time pass before it measures.
	Warmup time.Duration
	// LoopFree claims that the strategy's tables never hold a forwarding loop, at
	// any step of any repair. The conformance kit holds it to that. A node treats
	// the strategy no differently.
	LoopFree bool
	// New returns the state machine for one node.
	New func() Strategy
}

// Timed is an event with its time, for hosts that pass events on in batches.
type Timed struct {
	Now   time.Duration
	Event Event
}
