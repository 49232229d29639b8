package engine

import (
	"cmp"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// Members returns the events that bring the strategy from the last list of members
// to this one. The list is in order of id, and must not change afterwards.
func (e *Engine) Members(members []routing.MemberChanged) (events []routing.Event) {
	for _, old := range e.members {
		if _, stays := findMember(members, old.Node); !stays {
			events = append(events, routing.MemberGone{Node: old.Node})
		}
	}
	for _, m := range members {
		if old, known := findMember(e.members, m.Node); !known || old.Name != m.Name || !slices.Equal(old.Groups, m.Groups) {
			m.Groups = slices.Clone(m.Groups)
			events = append(events, m)
		}
	}
	e.members = members
	return events
}

func findMember(members []routing.MemberChanged, id routing.NodeID) (routing.MemberChanged, bool) {
	at, found := slices.BinarySearchFunc(members, id, func(m routing.MemberChanged, id routing.NodeID) int { return cmp.Compare(m.Node, id) })
	if !found {
		return routing.MemberChanged{}, false
	}
	return members[at], true
}
