package circuit

import (
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/recent"
)

// FirstMark is how long a destination is unreachable after one failed search.
const FirstMark = 200 * time.Millisecond

// MaxMark is the longest that a strategy may let its marks grow.
const MaxMark = time.Minute

// Misses marks the destinations of failed searches unreachable, for twice as
// long after each failure in a row.
type Misses struct {
	// Longest caps the marks.
	Longest time.Duration

	emit  func(routing.Action)
	marks *recent.Table[routing.NodeID, mark]
}

type mark struct{ length, until time.Duration }

// NewMisses returns a Misses with no marks.
func NewMisses(emit func(routing.Action)) *Misses {
	return &Misses{Longest: MaxMark, emit: emit, marks: recent.New[routing.NodeID, mark](2*MaxMark, 1<<14)}
}

// Add records a failed search.
func (m *Misses) Add(now time.Duration, to routing.NodeID) {
	last, _ := m.marks.Get(now, to)
	length := min(max(2*last.length, FirstMark), m.Longest)
	if m.marks.Put(now, to, mark{length, now + length}, routing.Nobody) {
		m.emit(routing.Unreachable{Destination: to, For: length})
	}
}

// Forget ends a destination's run of failures, once it has a route.
func (m *Misses) Forget(to routing.NodeID) { m.marks.Delete(to) }

// Lift removes all marks, for when the network has grown.
func (m *Misses) Lift(now time.Duration) {
	for _, to := range m.Marked(now) {
		m.emit(routing.Unreachable{Destination: to})
	}
	m.marks.Clear()
}

// Marked lists the destinations that are unreachable now, in order.
func (m *Misses) Marked(now time.Duration) []routing.NodeID {
	marks := maps.Collect(m.marks.All(now))
	maps.DeleteFunc(marks, func(_ routing.NodeID, mark mark) bool { return mark.until <= now })
	return slices.Sorted(maps.Keys(marks))
}
