package tree

import (
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// setAlternates gives each route the standby links that end in its own branch of the
// tree. Between two hosts of one branch, the tree's path stays in that branch.
func (n *node) setAlternates() {
	branches := map[routing.NodeID]routing.Alternates{}
	for _, l := range n.links {
		i, known := n.index[l.Neighbour]
		if !known || l.inTree || l.lingering || !n.hosts[i].present() || n.hosts[i].via == l.Neighbour {
			continue
		}
		standby := branches[n.hosts[i].via]
		if free := slices.Index(standby[:], routing.Nobody); free >= 0 {
			standby[free] = l.Neighbour
			branches[n.hosts[i].via] = standby
		}
	}
	if len(branches) == 0 && !n.gaveAlternates {
		return
	}
	n.gaveAlternates = len(branches) > 0
	for i := 1; i < len(n.hosts); i++ {
		if h := &n.hosts[i]; h.present() && h.alternates != branches[h.via] {
			h.alternates = branches[h.via]
			n.emit(routing.SetRoute{Destination: h.id, Via: h.via, Alternates: h.alternates})
		}
	}
}
