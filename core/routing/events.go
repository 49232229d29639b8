package routing

import "time"

// Event is something that happened to a node. Later versions may add events,
// so a strategy ignores those that it does not know.
type Event interface{ event() }

// Start is the first event. A strategy that restarts has lost its state, and
// begins here again with a new seed; it is then told the links that are up and
// the records that are known.
type Start struct {
	Self NodeID
	// Seed is the strategy's only source of randomness.
	Seed uint64
	// Settings holds a checked value for every declared setting.
	Settings Settings
}

// SettingsChanged carries all settings after a reload changed one of them.
type SettingsChanged struct{ Settings Settings }

// LinkUp announces a neighbour that runs the same strategy. There is at most
// one link to a neighbour, and both ends are told. When a neighbour's strategy
// restarts, this end sees [LinkDown] and then LinkUp.
type LinkUp struct {
	Neighbour NodeID
	// Cost is positive, and safe to add up along a path. On a clean link it is the
	// round-trip time as this end measures it. Loss and the operator raise it.
	Cost time.Duration
	// Endpoints lists where the neighbour accepts links, as host:port. It may
	// be empty.
	Endpoints []string
	Link      Link
}

// CostChanged reports that a link's cost, or something in its [Link], has moved by
// more than noise.
type CostChanged struct {
	Neighbour NodeID
	Cost      time.Duration
	Link      Link
}

// LinkDown ends a link. Messages in flight are lost. The routes and labels
// that name the neighbour stay in the table, leading nowhere, until the
// strategy replaces or drops them.
type LinkDown struct{ Neighbour NodeID }

// Message is what a neighbour's strategy sent. Between LinkUp and LinkDown,
// messages arrive once each and in order. Their content is not to be trusted.
type Message struct {
	From NodeID
	Data []byte
}

// RecordChanged carries another node's newest record on the strategy's gossip
// channel. The author is authenticated; the content is not to be trusted.
// Versions in between may be skipped.
type RecordChanged struct {
	Node    NodeID
	Version uint64
	Data    []byte
}

// RecordGone says that the channel no longer holds a node's record: the
// strategy asked to [Forget] it, or the node's certificate has lapsed.
type RecordGone struct{ Node NodeID }

// TimerFired says that a [SetTimer] has run out.
type TimerFired struct{ Timer Timer }

// Demand says that this node has traffic for a destination with no route. It
// comes at once, and then every second while traffic waits, unless the
// destination is marked [Unreachable], or refused.
type Demand struct{ Destination NodeID }

// RouteIdle says that no frame took a route during its Idle time. It may come a
// quarter of that late. The route stays, and the event repeats after each further
// idle spell.
type RouteIdle struct{ Destination NodeID }

// LabelIdle is [RouteIdle] for a label.
type LabelIdle struct {
	From NodeID
	In   Label
}

// BeaconHeard reports a member on the local network that is no neighbour. It
// repeats every few seconds, on nodes that have discovery on.
type BeaconHeard struct {
	Node NodeID
	// Endpoint is where it accepts links, for [Connect].
	Endpoint string
	// Data is what the same strategy there gave to [SetBeacon], if anything.
	Data []byte
}

// MemberChanged tells what a member's certificate says, this node's included.
// Only strategies that set [Definition.Members] get it.
type MemberChanged struct {
	Node   NodeID
	Name   string
	Groups []string
}

// MemberGone says that a member is no longer known: no link has reached it for
// five minutes, or its certificate has lapsed.
type MemberGone struct{ Node NodeID }

// Inspect asks for a [Report], and must change nothing.
type Inspect struct{}

func (Start) event()           {}
func (SettingsChanged) event() {}
func (LinkUp) event()          {}
func (CostChanged) event()     {}
func (LinkDown) event()        {}
func (Message) event()         {}
func (RecordChanged) event()   {}
func (RecordGone) event()      {}
func (TimerFired) event()      {}
func (Demand) event()          {}
func (RouteIdle) event()       {}
func (LabelIdle) event()       {}
func (BeaconHeard) event()     {}
func (MemberChanged) event()   {}
func (MemberGone) event()      {}
func (Inspect) event()         {}
