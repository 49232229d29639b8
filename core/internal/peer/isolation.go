package peer

import (
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
)

// linkGrace is time enough for a neighbour's restart, or a redial from a new address.
const linkGrace = 10 * time.Second

// Isolation is the state of a node that has no link that works. It is not changed once made.
type Isolation struct {
	since time.Duration
	// AtStart is set until the node has had its first link.
	AtStart bool
}

// Lasting reports whether it has outlasted a redial.
func (i *Isolation) Lasting() bool { return clock.Now()-i.since >= linkGrace }

// Isolation returns nil while some link works.
func (m *Manager) Isolation() *Isolation { return m.isolation.Load() }

func (t *table) noteIsolation(links []*link) {
	if slices.ContainsFunc(links, (*link).works) {
		t.m.isolation.Store(nil)
	} else if t.m.isolation.Load() == nil {
		t.m.isolation.Store(&Isolation{since: clock.Now()})
	}
}

// DialFailures says in one line why the first few configured peers have no link that
// works. It is empty if there are none.
func (m *Manager) DialFailures() string {
	var failures []string
	dialers := m.dialers.All()
	for _, name := range slices.Sorted(maps.Keys(dialers)) {
		cause := dialers[name].status().Error
		if l := m.linkNamed(name); l != nil && l.state().suspectFor(0) {
			cause = errSilent.Error()
		} else if cause == "" {
			cause = "connecting"
		}
		failures = append(failures, name+" ("+plainLine(cause)+")")
	}
	return firstFew(failures)
}
