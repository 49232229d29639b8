package gossip

import (
	"cmp"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// kept is how many first hops are followed to each vertex: the best, and its alternates.
const kept = len(routing.Alternates{}) + 1

// detour is the cheapest way to a vertex that starts with one of our links and never
// returns here.
type detour struct {
	cost  uint64
	first int32 // among our edges
}

// detours has the cheapest few to one vertex, each with another first hop, in order.
type detours struct {
	list  [kept]detour
	count int
}

func (d *detours) by(first int32) (cost uint64, found bool) {
	for _, way := range d.list[:d.count] {
		if way.first == first {
			return way.cost, true
		}
	}
	return 0, false
}

// findDetours is Dijkstra's algorithm, in which a vertex is settled once for each first
// hop, up to kept. That costs as much as kept searches, however many links this node has.
func (g *graph) findDetours(up func(routing.NodeID) bool) []detours {
	found, own := make([]detours, len(g.vertices)), g.own().edges
	if len(own) < 2 {
		return found
	}
	wanted := func(c candidate) bool {
		_, has := found[c.slot].by(c.first)
		return c.slot != 0 && !has && found[c.slot].count < kept
	}
	var next frontier
	for i, e := range own {
		if up(g.vertices[e.to].id) {
			next.push(candidate{uint64(e.cost), e.to, int32(i)})
		}
	}
	for len(next) > 0 {
		c := next.pop()
		if !wanted(c) {
			continue
		}
		d := &found[c.slot]
		d.list[d.count] = detour{c.cost, c.first}
		d.count++
		for _, e := range g.vertices[c.slot].edges {
			if onward := (candidate{c.cost + uint64(e.cost), e.to, c.first}); wanted(onward) {
				next.push(onward)
			}
		}
	}
	return found
}

// alternates returns the neighbours that are loop-free for a vertex, by the first
// inequality of RFC 5286. Those that also pass the first choice by come first.
func (g *graph) alternates(slot int, paths []path, found []detours) routing.Alternates {
	type choice struct {
		id     routing.NodeID
		shares int
		cost   uint64
	}
	best, choices := paths[slot], make([]choice, 0, kept)
	primary := g.slots[best.via]
	for _, way := range found[slot].list[:found[slot].count] {
		e := g.own().edges[way.first]
		if e.to == primary || way.cost-uint64(e.cost) >= paths[e.to].cost+best.cost {
			continue
		}
		c := choice{id: g.vertices[e.to].id, cost: way.cost}
		if there, has := found[primary].by(way.first); has && there+best.cost-paths[primary].cost <= way.cost {
			c.shares = 1
		}
		choices = append(choices, c)
	}
	slices.SortFunc(choices, func(a, b choice) int {
		return cmp.Or(cmp.Compare(a.shares, b.shares), cmp.Compare(a.cost, b.cost), cmp.Compare(a.id, b.id))
	})
	var alternates routing.Alternates
	for i, c := range choices[:min(len(choices), len(alternates))] {
		alternates[i] = c.id
	}
	return alternates
}
