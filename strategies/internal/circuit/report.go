package circuit

import (
	"fmt"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// MaxRows bounds one table of a report, which keeps it under
// [routing.MaxReport].
const MaxRows = 2000

// Ends lists the circuits that end here. label is the strategy's word for one.
func (t *Table) Ends(title, label string) routing.Table {
	table := routing.Table{Title: title, Columns: []string{"with", "via", label, "state", "timeout"}}
	for _, l := range t.sortedLegs() {
		if c := t.legs[l]; c.end != nil && len(table.Rows) < MaxRows {
			table.Rows = append(table.Rows, []string{
				routing.Mention(c.end.peer), routing.Mention(l.Neighbour), hex(l), t.state(c), c.idle.String(),
			})
		}
	}
	return table
}

// Relays lists the circuits that pass through.
func (t *Table) Relays(title, label string) routing.Table {
	table := routing.Table{Title: title, Columns: []string{"from", label + " in", "to", label + " out", "timeout"}}
	for _, l := range t.sortedLegs() {
		if c := t.legs[l]; c.end == nil && l == c.legs[0] && len(table.Rows) < MaxRows {
			out := c.legs[1]
			table.Rows = append(table.Rows, []string{
				routing.Mention(l.Neighbour), hex(l), routing.Mention(out.Neighbour), hex(out), c.idle.String(),
			})
		}
	}
	return table
}

// Describe names the destinations that are unreachable now, for a report.
func (m *Misses) Describe(now time.Duration) string {
	marked := m.Marked(now)
	if len(marked) == 0 {
		return "none"
	}
	names := make([]string, min(len(marked), MaxRows))
	for i := range names {
		names[i] = routing.Mention(marked[i])
	}
	return strings.Join(names, ", ")
}

func (t *Table) state(c *circuit) string {
	switch {
	case !c.end.ready:
		return "setting up"
	case c != t.peers[c.end.peer].best:
		return "draining"
	case c.end.paused:
		return "receiving"
	}
	return "up"
}

func hex(l Leg) string { return fmt.Sprintf("%08x", uint32(l.Label)) }
