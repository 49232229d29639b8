// Package steering decides which of a node's links its strategies may use. It has
// no clock and does no I/O.
//
// A link is kept from them only while its traffic has a better way, which the
// members' records tell. So the rules hold under any strategy, and a link with no
// way round is used whatever its state. Each end decides alone, and a strategy has
// a link only while both show it.
package steering

import (
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// Link is one of this node's links, as the node knows it now.
type Link struct {
	Neighbour routing.NodeID
	Rank      directory.Rank
	Cost      time.Duration
	// Costed and Backup are the operator's word.
	Costed, Backup bool
	// SuspectSince counts only with the rank Suspect, as do the Destinations of the
	// frames that have had no sign of arrival.
	SuspectSince time.Duration
	Destinations []routing.NodeID
	// ProvenAt is when the link last answered a probe that the node asked for.
	ProvenAt time.Duration
	// Was is the last verdict.
	Was Verdict
}

// Verdict is what becomes of a link.
type Verdict struct {
	// Avoided is empty if the strategies are to have the link.
	Avoided status.Avoidance
	// Standby marks a backup link that is not needed, which carries no gossip either.
	Standby bool
	// Direct has the neighbour's own traffic take the link, though no strategy may.
	Direct bool
	// Optional says that the other end may be avoiding the link.
	Optional bool
	// Bridge marks a suspect link that nothing can replace.
	Bridge bool
	// Failed marks a suspect link whose way round is known to work. It counts for damping.
	Failed bool
	// Probe asks for proof that the link works, since traffic is about to move to it.
	Probe bool

	leads bool // it is the link that a node which does not relay has chosen
}

// Never is when to decide again if only a change can alter the verdicts.
const Never = time.Duration(math.MaxInt64)

// decision is the state of one call to Decide.
type decision struct {
	now      time.Duration
	members  *directory.Directory
	self     routing.NodeID
	links    []Link
	verdicts []Verdict
	again    time.Duration

	better    map[directory.Rank]map[routing.NodeID]bool
	distances map[directory.Rank]map[routing.NodeID]time.Duration
}

var reasons = map[directory.Rank]status.Avoidance{
	directory.Lossy: status.AvoidedLossy, directory.Failing: status.AvoidedLossy,
	directory.Backup: status.AvoidedBackup, directory.Unstable: status.AvoidedUnstable,
}

// Decide returns a verdict for each link, and how soon to decide again.
func Decide(now time.Duration, members *directory.Directory, relay bool, links []Link) (verdicts []Verdict, again time.Duration) {
	d := &decision{
		now: now, members: members, self: members.Self.ID, links: links, verdicts: make([]Verdict, len(links)), again: Never,
		better: map[directory.Rank]map[routing.NodeID]bool{}, distances: map[directory.Rank]map[routing.NodeID]time.Duration{},
	}
	for i, l := range links {
		v, rank := &d.verdicts[i], d.rankOf(l)
		switch {
		case rank == directory.Suspect:
			d.judgeSuspect(l, v)
		case rank > directory.Good && d.betterThan(rank)[l.Neighbour]:
			v.Avoided = reasons[rank]
		case l.Costed && d.hasCheaperPath(l, rank):
			v.Avoided = status.AvoidedCostly
		}
		theirs, _ := d.theirs(l)
		leaf := !relay || d.doesNotRelay(l.Neighbour)
		v.Standby = l.Backup && d.betterThan(directory.Backup)[l.Neighbour]
		v.Direct = leaf && rank == directory.Good && !l.Costed
		v.Optional = leaf || l.Costed || max(rank, theirs.Rank) > directory.Good
	}
	if !relay {
		d.becomeLeaf()
	}
	return d.verdicts, d.again
}

func (d *decision) doesNotRelay(id routing.NodeID) bool {
	m := d.members.ByID(id)
	return m != nil && m.NoRelay
}

// theirs is what the neighbour's record says of a link.
func (d *decision) theirs(l Link) (link directory.Link, listed bool) {
	if m := d.members.ByID(l.Neighbour); m != nil {
		link, listed = m.Neighbours[d.self]
	}
	return link, listed
}

// rankOf is the worse of the two ends' ranks. But the other end's suspicion counts
// for nothing, since after a stall it arrives when it is no longer true.
func (d *decision) rankOf(l Link) directory.Rank {
	if theirs, _ := d.theirs(l); theirs.Rank != directory.Suspect {
		return max(l.Rank, theirs.Rank)
	}
	return l.Rank
}

// reach returns the members at the ends of the paths from this node whose first link
// passes first, and whose every link passes usable.
func (d *decision) reach(first func(Link) bool, usable func(a, b routing.NodeID, rank directory.Rank) bool) map[routing.NodeID]bool {
	var starts []routing.NodeID
	for _, l := range d.links {
		if theirs, listed := d.theirs(l); listed && (first == nil || first(l)) && usable(d.self, l.Neighbour, max(l.Rank, theirs.Rank)) {
			starts = append(starts, l.Neighbour)
		}
	}
	return d.members.Reach(starts, func(a, b routing.NodeID, l directory.Link) bool { return b != d.self && usable(a, b, l.Rank) }, false)
}

// betterThan returns the members that links of a better rank lead to.
func (d *decision) betterThan(rank directory.Rank) map[routing.NodeID]bool {
	if d.better[rank] == nil {
		d.better[rank] = d.reach(nil, func(_, _ routing.NodeID, other directory.Rank) bool { return other < rank })
	}
	return d.better[rank]
}

// hasCheaperPath makes the operator's cost count under a strategy that ignores
// costs. One that heeds them would not use such a link anyway.
func (d *decision) hasCheaperPath(l Link, rank directory.Rank) bool {
	if d.distances[rank] == nil {
		d.distances[rank] = d.distancesBy(rank)
	}
	limit := l.Cost * 4 / 5
	if l.Was.Avoided == status.AvoidedCostly {
		limit = l.Cost * 19 / 20
	}
	distance, reached := d.distances[rank][l.Neighbour]
	return reached && distance < limit
}

// distancesBy returns the least cost to each member over links of no worse a rank,
// by Bellman and Ford's method with a queue.
func (d *decision) distancesBy(rank directory.Rank) map[routing.NodeID]time.Duration {
	distances := map[routing.NodeID]time.Duration{d.self: 0}
	var queue []routing.NodeID
	offer := func(to routing.NodeID, distance time.Duration) {
		if known, reached := distances[to]; !reached || distance < known {
			if distances[to] = distance; !d.doesNotRelay(to) && !slices.Contains(queue, to) {
				queue = append(queue, to)
			}
		}
	}
	for _, l := range d.links {
		if theirs, listed := d.theirs(l); listed && max(l.Rank, theirs.Rank) <= rank {
			offer(l.Neighbour, l.Cost)
		}
	}
	for len(queue) > 0 {
		from := queue[0]
		queue = queue[1:]
		for to := range d.members.ByID(from).Neighbours {
			if link, linked := d.members.Link(from, to); linked && link.Rank <= rank {
				offer(to, distances[from]+link.RoundTrip+link.Surcharge)
			}
		}
	}
	return distances
}
