package member

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	maxDepartures = 4096
	// maxFormer is how many of a departed member's neighbours are remembered.
	maxFormer = 16
)

// Departure is when a member went out of reach, and whom it had been linked to.
type Departure struct {
	At         time.Duration
	Neighbours []routing.NodeID
}

// Departure knows of the members that have gone out of reach in this run, and are not back.
func (c *Service) Departure(id routing.NodeID) (Departure, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	departure, known := c.departures[id]
	return departure, known
}

func (c *Service) noteDepartures(last, next *directory.Directory, now time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.departures, func(id routing.NodeID, _ Departure) bool { return next.InTouch(id) })
	for _, m := range last.All {
		if !last.InTouch(m.ID) || next.InTouch(m.ID) {
			continue
		}
		if len(c.departures) == maxDepartures {
			delete(c.departures, slices.MinFunc(slices.Collect(maps.Keys(c.departures)), func(a, b routing.NodeID) int {
				return cmp.Compare(c.departures[a].At, c.departures[b].At)
			}))
		}
		neighbours := slices.Sorted(maps.Keys(m.Neighbours))
		c.departures[m.ID] = Departure{At: now, Neighbours: slices.Clone(neighbours[:min(len(neighbours), maxFormer)])}
	}
}
