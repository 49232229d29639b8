// Package fib holds one strategy's routes and labels. The strategy's actor
// edits a copy and publishes it whole, and the forwarding path reads without locks.
// The simulator publishes nothing, and reads the copy by the same rules.
package fib

import (
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/routing"
)

// key is a destination with label zero, or a neighbour with its label.
type key uint64

func keyOf(node routing.NodeID, label routing.Label) key { return key(node)<<32 | key(label) }

func (k key) node() routing.NodeID { return routing.NodeID(k >> 32) }
func (k key) label() routing.Label { return routing.Label(k) }

// Hop is where a frame goes next, and with which label.
type Hop struct {
	// Via is the next neighbour. In a label, Nobody means to deliver here.
	Via   routing.NodeID
	Label routing.Label
}

// Entry is a route or a label.
type Entry struct {
	Hop
	Alternates routing.Alternates
	// Since is when its hop last changed.
	Since time.Duration
	// Stale marks an entry that the strategy no longer vouches for, and that is
	// only a last resort.
	Stale bool

	used atomic.Bool
}

// Touch notes that a frame took the entry.
func (e *Entry) Touch() {
	if !e.used.Load() {
		e.used.Store(true)
	}
}

type snapshot struct {
	index
	unreachable, refused, judged marks
	routes, labels               int  // without the stale ones
	canIdle                      bool // some entry has had an idle timeout
}

// Table is safe for concurrent use.
type Table struct {
	Name string
	ID   frame.TableID
	// Demand tells the strategy that traffic needs a destination. It does not block.
	Demand func(routing.NodeID)
	// Closing is set when no member wants the strategy any more. Traffic may stay
	// in the table, but not enter it.
	Closing atomic.Bool

	current atomic.Pointer[snapshot]
}

// New returns an empty table.
func New(name string, demand func(routing.NodeID)) *Table {
	t := &Table{Name: name, ID: frame.TableOf(name), Demand: demand}
	t.Clear()
	return t
}

// Clear empties a table that has no editor.
func (t *Table) Clear() { t.current.Store(&snapshot{index: newIndex(0)}) }

// Route returns the entry for a destination, or nil.
func (t *Table) Route(destination routing.NodeID) *Entry { return t.Label(destination, 0) }

// Label returns the entry for a neighbour's label, or nil.
func (t *Table) Label(from routing.NodeID, label routing.Label) *Entry {
	return t.current.Load().entry(keyOf(from, label))
}

// Unreachable reports whether the strategy has given up on a destination for now.
func (t *Table) Unreachable(destination routing.NodeID, now time.Duration) bool {
	return now < t.current.Load().unreachable[destination]
}

// Size counts the entries that are not stale.
func (t *Table) Size() (routes, labels int) {
	s := t.current.Load()
	return s.routes, s.labels
}
