// Package topic shares a node's links among the actors that talk over them.
//
// Each topic has flow control of its own on each link. A sender may have one
// window of bytes that the receiving actor has not taken yet, and queues the rest.
// So a link's reader never waits for an actor, and a topic that is slow, stuck or
// flooded holds up no other. When a queue overflows, that topic alone starts
// afresh on that link.
package topic

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/routing"
)

// Neighbour is a link that topics may use.
type Neighbour struct {
	Link *Link
	Cost time.Duration
	Info routing.Link
	// Avoided keeps the link from the topics of strategies, and Optional says that
	// the other end may be doing so.
	Avoided, Optional bool
	// Standby leaves the topics up, but gives none room to send.
	Standby bool
}

// Mux is safe for concurrent use.
type Mux struct {
	// Changed fires when a link, its cost or the topics at its other end change.
	Changed actor.Signal

	version    atomic.Uint64 // counts the firings of Changed
	neighbours atomic.Pointer[map[routing.NodeID]Neighbour]
}

// NewMux returns a multiplexer with no link.
func NewMux() *Mux {
	m := &Mux{}
	m.neighbours.Store(&map[routing.NodeID]Neighbour{})
	return m
}

// Neighbours returns a snapshot, which must not be changed.
func (m *Mux) Neighbours() map[routing.NodeID]Neighbour { return *m.neighbours.Load() }

// SetNeighbours takes a new snapshot, from the one actor that keeps the links.
func (m *Mux) SetNeighbours(neighbours map[routing.NodeID]Neighbour) {
	if !maps.Equal(neighbours, m.Neighbours()) {
		m.neighbours.Store(&neighbours)
		m.changed()
	}
}

func (m *Mux) changed() {
	m.version.Add(1)
	m.Changed.Notify()
}

// Withdraw tells the neighbours that this node no longer has a topic. If an actor
// still has it open, that sees its links go down, and must open it anew.
func (m *Mux) Withdraw(name string) {
	for _, n := range m.Neighbours() {
		n.Link.withdraw(name)
	}
	m.changed()
}

// Offered reports whether any neighbour has a topic open.
func (m *Mux) Offered(name string) bool {
	for _, n := range m.Neighbours() {
		if n.Link.offers(name) {
			return true
		}
	}
	return false
}

// Without returns the names of the neighbours that have had time to open one of
// these topics, and have not.
func (m *Mux) Without(topics []string) (names []string) {
	for _, n := range m.Neighbours() {
		if !n.Optional && time.Since(n.Link.since) > time.Second+3*n.Cost && !slices.ContainsFunc(topics, n.Link.offers) {
			names = append(names, n.Link.config.Name)
		}
	}
	slices.Sort(names)
	return names
}
