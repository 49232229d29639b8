package topic

import (
	"maps"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// Usable lists the links that are not kept from the strategies, in order of id.
func (m *Mux) Usable() (links []routing.LinkUp) {
	neighbours := m.Neighbours()
	for _, id := range slices.Sorted(maps.Keys(neighbours)) {
		if n := neighbours[id]; !n.Avoided {
			links = append(links, n.linkUp(id))
		}
	}
	return links
}

func (n Neighbour) linkUp(id routing.NodeID) routing.LinkUp {
	return routing.LinkUp{Neighbour: id, Cost: n.Cost, Endpoints: slices.Clone(n.Link.config.Endpoints), Link: n.Info}
}
