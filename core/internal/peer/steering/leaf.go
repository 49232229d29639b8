package steering

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// becomeLeaf leaves the strategies one link to each part that the mesh would have
// without this node. No algorithm can then route through it where there is any
// other path.
func (d *decision) becomeLeaf() {
	var candidates []int
	for i, v := range d.verdicts {
		if v.Avoided == "" {
			candidates = append(candidates, i)
		}
	}
	slices.SortFunc(candidates, func(i, j int) int { return d.compareAsLead(d.links[i], d.links[j]) })
	covered := map[routing.NodeID]bool{}
	for _, i := range candidates {
		neighbour := d.links[i].Neighbour
		if covered[neighbour] {
			d.verdicts[i].Avoided = status.AvoidedNoRelay
			continue
		}
		d.verdicts[i].leads = true
		maps.Copy(covered, d.members.Reach([]routing.NodeID{neighbour}, func(_, b routing.NodeID, _ directory.Link) bool { return b != d.self }, false))
	}
}

// compareAsLead prefers a neighbour that relays, then the better rank, then the lower
// cost. The link in use stays until another costs half as much, or its traffic is
// known to have a way round.
func (d *decision) compareAsLead(a, b Link) int {
	key := func(l Link) (leaf int, rank directory.Rank, cost time.Duration) {
		if rank, cost = d.rankOf(l), l.Cost; d.doesNotRelay(l.Neighbour) {
			leaf = 1
		}
		switch {
		case l.Was.leads && rank == directory.Suspect:
			return leaf, directory.Good, 0
		case l.Was.leads && !l.Costed:
			return leaf, rank, max(cost/2-time.Millisecond, 0)
		}
		return leaf, rank, cost
	}
	leafA, rankA, costA := key(a)
	leafB, rankB, costB := key(b)
	return cmp.Or(cmp.Compare(leafA, leafB), cmp.Compare(rankA, rankB), cmp.Compare(costA, costB), cmp.Compare(a.Neighbour, b.Neighbour))
}
