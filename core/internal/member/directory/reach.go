package directory

import (
	"maps"
	"slices"
	"sync"

	"github.com/plait-mesh/plait/core/routing"
)

// Link returns the link that two nodes both list, with the mean of their round trips
// and otherwise the worse of what they say.
func (d *Directory) Link(a, b routing.NodeID) (link Link, linked bool) {
	first, second := d.ByID(a), d.ByID(b)
	if first == nil || second == nil {
		return Link{}, false
	}
	out, hasOut := first.Neighbours[b]
	back, hasBack := second.Neighbours[a]
	return out.with(back), hasOut && hasBack
}

func (l Link) with(back Link) Link {
	return Link{
		RoundTrip: (l.RoundTrip + back.RoundTrip) / 2, Surcharge: max(l.Surcharge, back.Surcharge),
		Loss: max(l.Loss, back.Loss), Rank: max(l.Rank, back.Rank),
	}
}

// Reach returns the members that links join to some, those included. usable, unless
// nil, chooses the links. Paths cross other members that do not relay only if
// anyhow is set.
func (d *Directory) Reach(from []routing.NodeID, usable func(a, b routing.NodeID, l Link) bool, anyhow bool) map[routing.NodeID]bool {
	found := d.search(from, usable, anyhow)
	reached := make(map[routing.NodeID]bool, found.count)
	for _, id := range from {
		reached[id] = true
	}
	for place, has := range found.has {
		if has {
			reached[d.All[place].ID] = true
		}
	}
	return reached
}

// subset is some of the members.
type subset struct {
	has   []bool // by place
	count int
}

// search is [Directory.Reach], breadth first.
func (d *Directory) search(from []routing.NodeID, usable func(a, b routing.NodeID, l Link) bool, anyhow bool) subset {
	has, queue := make([]bool, len(d.All)), make([]int32, 0, len(d.All))
	for _, id := range from {
		if place, known := d.places[id]; known && !has[place] {
			has[place], queue = true, append(queue, place)
		}
	}
	for i := 0; i < len(queue) && len(queue) < len(d.All); i++ {
		m := d.All[queue[i]]
		if !anyhow && m.NoRelay && m != d.Self {
			continue
		}
		for id, out := range m.Neighbours {
			place, known := d.places[id]
			if !known || has[place] {
				continue
			}
			if back, linked := d.All[place].Neighbours[m.ID]; linked && (usable == nil || usable(m.ID, id, out.with(back))) {
				has[place], queue = true, append(queue, place)
			}
		}
	}
	return subset{has, len(queue)}
}

func (d *Directory) among(s subset, id routing.NodeID) bool {
	place, known := d.places[id]
	return known && s.has[place]
}

// mayMoveReach reports whether a member has lost a link since the last directory, or has
// gained one between a member in reach and one that was not.
func (d *Directory) mayMoveReach(last *Directory, m *Member) bool {
	for id := range last.ByID(m.ID).Neighbours {
		_, was := last.Link(m.ID, id)
		if _, is := d.Link(m.ID, id); was && !is {
			return true
		}
	}
	for id := range m.Neighbours {
		if _, is := d.Link(m.ID, id); is && last.Reachable(m.ID) != last.Reachable(id) {
			return true
		}
	}
	return false
}

// answering returns a test for the members that no suspect link stands before. It
// searches only once it is asked, which takes a choice between two routers or exits.
func (d *Directory) answering() func(*Member) bool {
	found := sync.OnceValue(func() subset {
		return d.search([]routing.NodeID{d.Self.ID}, func(_, _ routing.NodeID, l Link) bool { return l.Rank < Suspect }, false)
	})
	return func(m *Member) bool { return d.Self.Shortcuts[m.ID] || d.among(found(), m.ID) }
}

// InTouch reports whether links or a shortcut join a member to this node.
func (d *Directory) InTouch(id routing.NodeID) bool {
	_, direct := d.Self.Shortcuts[id]
	return direct || d.Reachable(id)
}

// SameTouch is [Directory.SameMembers] with the same of them in touch.
func (d *Directory) SameTouch(other *Directory) bool {
	return d.SameMembers(other) && slices.Equal(d.reachable.has, other.reachable.has) && maps.Equal(d.Self.Shortcuts, other.Self.Shortcuts)
}

// Reachable reports whether links join a member to this node.
func (d *Directory) Reachable(id routing.NodeID) bool { return d.among(d.reachable, id) }

// CountReachable includes this node.
func (d *Directory) CountReachable() int { return d.reachable.count }
