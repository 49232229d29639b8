package steering

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// idleWait is how long a suspect link with no traffic stays in use. By then the
// neighbour's other links have been probed too.
const idleWait = 500 * time.Millisecond

// judgeSuspect avoids a suspect link only on evidence of a way round. The records
// alone are none: a node whose one uplink stalls has links that look good until
// someone tries them.
func (d *decision) judgeSuspect(l Link, v *Verdict) {
	others := func(other Link) bool { return other.Neighbour != l.Neighbour }
	anyLink := func(_, _ routing.NodeID, _ directory.Rank) bool { return true }
	answers := func(other Link) bool { return other.Rank < directory.Suspect }
	switch {
	case !slices.ContainsFunc(d.links, answers) || !d.reach(others, anyLink)[l.Neighbour]:
		v.Bridge = true
	case d.neighbourAnswersElsewhere(l) || d.trafficCanPassBy(l):
		v.Avoided, v.Failed = status.AvoidedSuspect, true
	case d.isSpare(l):
		v.Avoided = status.AvoidedSuspect
	}
}

// neighbourAnswersElsewhere reports whether the neighbour has given the link up too.
// That news must have come another way.
func (d *decision) neighbourAnswersElsewhere(l Link) bool {
	theirs, listed := d.theirs(l)
	return (!listed || theirs.Rank >= directory.Unstable) && d.betterThan(directory.Suspect)[l.Neighbour]
}

// trafficCanPassBy reports whether some of the link's frames are for a node that can
// be reached even if the neighbour is dead, by a link that has answered meanwhile.
func (d *decision) trafficCanPassBy(l Link) bool {
	without := func(_, b routing.NodeID, rank directory.Rank) bool {
		return rank < directory.Suspect && b != l.Neighbour
	}
	passesBy := func(first func(Link) bool) bool {
		reached := d.reach(first, without)
		return slices.ContainsFunc(l.Destinations, func(id routing.NodeID) bool { return reached[id] })
	}
	proven := func(other Link) bool { return other.ProvenAt >= l.SuspectSince }
	switch {
	case !passesBy(nil):
		return false
	case passesBy(proven):
		return true
	}
	for i, other := range d.links {
		d.verdicts[i].Probe = d.verdicts[i].Probe || other.Rank < directory.Suspect && !proven(other)
	}
	return false
}

// isSpare reports whether a link that carries nothing is outside a spanning forest of
// the mesh, in which suspect links come last and in order of their ends. A silent
// node so keeps one link, and no path leads through it.
func (d *decision) isSpare(l Link) bool {
	if len(l.Destinations) > 0 {
		return false
	}
	if wait := l.SuspectSince + idleWait - d.now; wait > 0 {
		d.again = min(d.again, wait)
		return false
	}
	order := func(a, b routing.NodeID) uint64 { return uint64(min(a, b))<<32 | uint64(max(a, b)) }
	return d.reach(nil, func(a, b routing.NodeID, rank directory.Rank) bool {
		return rank < directory.Suspect || order(a, b) < order(d.self, l.Neighbour)
	})[l.Neighbour]
}
