package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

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
	if x.net.tellsMembers() {
		x.membership = membership{members: []routing.MemberChanged{x.asMember()}}
	}
}

// tellsMembers reports whether some strategy asks for the members.
func (n *Network) tellsMembers() bool {
	return slices.ContainsFunc(n.definitions, func(d routing.Definition) bool { return d.Members })
}

func (x *host) tellMembers() {
	if x.works() && x.definition().Members {
		for _, event := range x.engine.Members(x.members) {
			x.handle(event)
		}
	}
}

// scheduleMembers has the members updated once this instant's links have changed.
func (n *Network) scheduleMembers() {
	if n.tellsMembers() && !n.membersDue {
		n.membersDue = true
		n.after(0, n.updateMembers)
	}
}

// updateMembers tells each node of the members that have come within its reach,
// and of those that have been out of it for too long.
func (n *Network) updateMembers() {
	if n.membersDue = false; !n.tellsMembers() {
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
	for _, h := range x.hosts {
		h.tellMembers()
	}
	return newlyLost
}

func byID(a, b routing.MemberChanged) int { return cmp.Compare(a.Node, b.Node) }
