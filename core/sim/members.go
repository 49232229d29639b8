package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// forgetAfter is how long a daemon knows a member that no link reaches.
const forgetAfter = 5 * time.Minute

// membership is what a node knows of the members, if its strategy asks for them.
type membership struct {
	// members is in order of id. Nodes that have lost none share one list.
	members []routing.MemberChanged
	lost    map[routing.NodeID]time.Duration // when each went out of reach
}

func (x *node) asMember() routing.MemberChanged {
	member := routing.MemberChanged{Node: x.id, Name: x.name()}
	if groups := x.net.options.Groups; groups != nil {
		member.Groups = groups(x.index)
	}
	return member
}

func (x *node) startAlone() {
	if x.net.definition.Members {
		x.membership = membership{members: []routing.MemberChanged{x.asMember()}}
	}
}

func (x *node) tellMembers() {
	if x.works() {
		for _, event := range x.engine.Members(x.members) {
			x.handle(event)
		}
	}
}

// scheduleMembers has the members updated once this instant's links have changed.
func (n *Network) scheduleMembers() {
	if n.definition.Members && !n.membersDue {
		n.membersDue = true
		n.after(0, n.updateMembers)
	}
}

// updateMembers tells each node of the members that have come within its reach,
// and of those that have been out of it for too long.
func (n *Network) updateMembers() {
	if n.membersDue = false; !n.definition.Members {
		return
	}
	parts, partOf := n.parts()
	newlyLost := false
	for _, part := range parts {
		reached := make([]routing.MemberChanged, len(part))
		for i, x := range part {
			reached[i] = x.asMember()
		}
		slices.SortFunc(reached, byID)
		for _, x := range part {
			if x.running {
				newlyLost = x.updateMembers(reached, partOf) || newlyLost
			}
		}
	}
	if newlyLost {
		n.after(forgetAfter, n.updateMembers)
	}
}

func (x *node) updateMembers(reached []routing.MemberChanged, partOf []int) (newlyLost bool) {
	n, before := x.net, x.membership
	x.membership = membership{members: slices.Clip(reached), lost: map[routing.NodeID]time.Duration{}}
	for _, m := range before.members {
		if partOf[n.byID[m.Node].index] == partOf[x.index] {
			continue
		}
		since, known := before.lost[m.Node]
		if !known {
			since, newlyLost = n.now, true
		}
		if n.now-since < forgetAfter {
			x.members, x.lost[m.Node] = append(x.members, m), since
		}
	}
	if len(x.lost) > 0 {
		slices.SortFunc(x.members, byID)
	}
	x.tellMembers()
	return newlyLost
}

func byID(a, b routing.MemberChanged) int { return cmp.Compare(a.Node, b.Node) }
