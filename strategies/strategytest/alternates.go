package strategytest

import (
	"fmt"
	"slices"
	"time"
)

// findBadAlternate tries every mix of first choices and alternates that one failure can
// bring about. A frame follows first choices up to the failure, takes one alternate, and
// follows first choices again. If it then meets any node that it has passed, it is led
// back to the one that turned it aside. So it is enough to start there.
func (t *trial) findBadAlternate() (string, time.Duration) {
	for node := range t.Len() {
		hops := t.Distances(node)
		for _, r := range t.Routes(node) {
			for _, id := range r.Alternates.List() {
				what := fmt.Sprintf("node %d names node %d as an alternate for node %d, but", t.ID(node), id, r.Destination)
				alternate, destination := t.Index(id), t.Index(r.Destination)
				if alternate < 0 || destination < 0 || hops[alternate] != 1 {
					return what + " that is no longer a neighbour", deadRouteGrace
				}
				switch trip := t.Walk(alternate, destination); {
				case slices.Contains(trip.Hops, node):
					return fmt.Sprintf("%s when the link to node %d fails, a packet that takes it loops back: %s", what, r.Via, t.way(trip)), deliveryGrace
				case !t.served(trip, destination):
					return fmt.Sprintf("%s a packet that takes it goes no further than %s", what, t.way(trip)), deliveryGrace
				}
			}
		}
	}
	return "", 0
}
