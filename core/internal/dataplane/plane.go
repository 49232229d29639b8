// Package dataplane is the path that every packet takes.
//
// Each device queue and each socket has one worker, which takes a batch to
// its end with no hand-off, no lock held across packets, and no allocation:
//
//	device → owner of the address → firewall → session → route → seal → lane
//	lane → route or label → lane                                     (a relay)
//	lane → session → open → source and destination → firewall → device
//
// A packet that is spread or duplicated, or whose lane is in doubt, leaves by a [Fan].
// One for a group goes to each of its listeners: see [Multicast].
// TCP is cut to fit its path: see [Worker.FromDeviceSuper].
//
// It reads only what actors have published, and names no strategy. What it
// cannot do at once, such as a handshake, it leaves to the sessions actor.
package dataplane

import (
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/gaissmai/bart"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/cowmap"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/device"
)

// Settled is how long a route must stand still before traffic moves to it.
const Settled = time.Second

// Plane is the state that all workers share.
type Plane struct {
	Identity *keys.Identity
	// Device is nil on a node that only relays.
	Device device.Device
	// Post and Wake reach the sessions actor, and do not block. They are set
	// before the first worker starts.
	Post func(ControlFrame) bool
	Wake func()
	// Panicked reports a panic over a datagram. If it is nil, the panic goes on.
	Panicked func(cause string)

	Lanes      cowmap.Map[lane.Index, *lane.Lane]
	Neighbours cowmap.Map[routing.NodeID, *lane.Lane]
	Sessions   cowmap.Map[routing.NodeID, *Session]
	Directory  atomic.Pointer[directory.Directory]
	Firewall   atomic.Pointer[firewall.Firewall]
	// Multicast is nil while no group is carried.
	Multicast atomic.Pointer[Multicast]
	// Gateway is nil on a node that has no wireguard block.
	Gateway atomic.Pointer[Gateway]
	// NoRelay has frames for other nodes dropped.
	NoRelay atomic.Bool
	Drops   counters.Drops
	Denials firewall.Denials

	tables, refusers        atomic.Pointer[[]*fib.Table]
	shut                    atomic.Pointer[bart.Lite] // nil unless the node is an exit
	watch                   atomic.Pointer[Watch]
	classes                 atomic.Pointer[[]Class]
	sent, received, relayed counters.Meter
	groupQuota              groupQuota
	heldBytes               atomic.Int64
	workers                 atomic.Uint32
}

// ControlFrame is a frame that the sessions actor must deal with.
type ControlFrame struct {
	Session *Session
	Type    frame.Type
	Payload []byte
	At      time.Duration
	// ByShortcut tells how it came.
	ByShortcut bool
	// Expired, in place of a payload, is a Trace frame whose hops ran out here.
	Expired *Expired
	// Surveyed, in place of a payload, is a Survey frame that has come to this node.
	Surveyed *Surveyed
}

// Expired identifies a Trace frame to its source.
type Expired struct {
	Destination routing.NodeID
	Counter     uint32
}

// Tables returns the running strategies' tables, the preferred first.
func (p *Plane) Tables() []*fib.Table {
	if tables := p.tables.Load(); tables != nil {
		return *tables
	}
	return nil
}

// SetTables replaces the list, which must not change afterwards.
func (p *Plane) SetTables(tables []*fib.Table) {
	p.tables.Store(&tables)
	p.Wake()
}

// FreeLane returns an index that no lane has now. It is random, so two that are
// chosen before either is added to Lanes all but never collide.
func (p *Plane) FreeLane() lane.Index {
	for {
		if index := rand.N[lane.Index](lane.MaxIndex); p.Lanes.Get(index) == nil {
			return index
		}
	}
}

// Traffic returns the totals so far.
func (p *Plane) Traffic() status.Traffic {
	return status.Traffic{Sent: p.sent.Total(), Received: p.received.Total(), Relayed: p.relayed.Total()}
}

// NextHop is how a frame leaves its source. The zero value is none.
type NextHop struct {
	Lane *lane.Lane
	// Table and Entry are nil for a shortcut.
	Table *fib.Table
	Entry *fib.Entry
}

// Live reports whether it is a route that its strategy stands by.
func (w NextHop) Live() bool { return w.Entry != nil && !w.Entry.Stale }

// NextHopIn returns a table's route to a destination, if its first link is up
// and the destination is permitted.
func (p *Plane) NextHopIn(t *fib.Table, destination routing.NodeID) NextHop {
	if entry := t.Route(destination); entry != nil && p.Permits(destination) {
		if next := p.Neighbours.Get(entry.Via); next != nil {
			return NextHop{Lane: next, Table: t, Entry: entry}
		}
	}
	return NextHop{}
}

// Route picks the route for traffic that follows the table current, or none yet.
// It stays there while it can. Otherwise it takes the first route that has
// settled, or else the first that is live, or else a stale one.
func (p *Plane) Route(current *fib.Table, destination routing.NodeID) NextHop {
	var best NextHop
	if current != nil {
		if best = p.NextHopIn(current, destination); best.Live() {
			return best
		}
	}
	now := clock.Now()
	for _, t := range p.Tables() {
		switch via := p.NextHopIn(t, destination); {
		case t.Closing.Load() || via.Lane == nil:
		case via.Live() && now-via.Entry.Since >= Settled:
			return via
		case best.Lane == nil, via.Live() && !best.Live():
			best = via
		}
	}
	return best
}

// Bypass returns the lane that a session's traffic takes in place of its route, if
// any: a shortcut, or a link that is kept from the strategies only because one of
// its ends does not relay. s may be nil.
func (p *Plane) Bypass(s *Session, to routing.NodeID, route NextHop) *lane.Lane {
	if !p.Permits(to) {
		return nil
	}
	if s != nil {
		if shortcut := s.Shortcut.Load(); shortcut != nil {
			return shortcut
		}
	}
	if link := p.Neighbours.Get(to); link != nil && link != route.Lane && link.Direct.Load() {
		return link
	}
	return nil
}

// Shortcuts returns the members that there is a direct path to, and whether it answers.
func (p *Plane) Shortcuts() map[routing.NodeID]bool {
	shortcuts := map[routing.NodeID]bool{}
	for id, s := range p.Sessions.All() {
		if direct := s.Direct.Load(); direct != nil {
			shortcuts[id] = !direct.Suspect.Load()
		}
	}
	return shortcuts
}

// unreachable reports whether every strategy has given up on a destination.
func (p *Plane) unreachable(destination routing.NodeID, now time.Duration) bool {
	for _, t := range p.Tables() {
		if !t.Unreachable(destination, now) {
			return false
		}
	}
	return true
}
