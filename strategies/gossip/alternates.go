package gossip

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// alternatesWait follows a computation of routes. Alternates cost several times as much
// as first choices, so they hold up no repair, and one search serves a burst of changes.
const alternatesWait = 200 * time.Millisecond

func (s *strategy) protectSoon() {
	if !s.protecting && len(s.measured) > 1 {
		s.protecting = true
		s.emit(routing.SetTimer{Timer: alternatesTimer, After: alternatesWait})
	}
}

// stillUsable is what a route keeps of its alternates until the next search.
func (s *strategy) stillUsable(old routing.Alternates, via routing.NodeID) routing.Alternates {
	if via == routing.Nobody {
		return routing.Alternates{}
	}
	return routing.AlternatesOf(slices.DeleteFunc(old.List(), func(id routing.NodeID) bool { return id == via || !s.isUp(id) })...)
}

// protect brings the routes' alternates in line with the map. It skips a route whose
// first choice is about to move, since another search follows that.
func (s *strategy) protect() {
	paths := s.graph.shortestPaths(s.isUp)
	detours := s.graph.findDetours(paths, s.isUp)
	for i := 1; i < len(paths); i++ {
		v := &s.graph.vertices[i]
		if v.via == routing.Nobody || v.via != paths[i].via {
			continue
		}
		if others := s.graph.alternates(i, paths, detours); others != v.others {
			v.others = others
			s.emit(routing.SetRoute{Destination: v.id, Via: v.via, Alternates: others})
		}
	}
}

// kept is how many first hops are followed to each vertex: the best, and its alternates.
const kept = len(routing.Alternates{}) + 1

// detour is the cheapest way to a vertex that starts with one of our links and never
// returns here.
type detour struct {
	cost  uint64
	first int32 // among our edges
}

// detours has a few to one vertex, each with another first hop.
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

// findDetours returns the cheapest loop-free ways to each vertex. Where there are more
// links than are followed, cheap ways may crowd out the only one that stays loop-free
// further on. So a second search then follows those with the most to spare.
func (g *graph) findDetours(paths []path, up func(routing.NodeID) bool) (searches [][]detours) {
	own := g.own().edges
	if len(own) > 1 {
		searches = append(searches, g.search(paths, up, func(e edge) uint64 { return uint64(e.cost) }))
	}
	if len(own) > kept {
		searches = append(searches, g.search(paths, up, func(e edge) uint64 { return math.MaxInt64 - paths[e.to].cost }))
	}
	return searches
}

// search is Dijkstra's algorithm, in which a vertex is settled once for each first hop, up
// to kept. That costs at most kept searches, however many links this node has. weigh
// stands in for the cost of the first hop, in the choice among them.
//
// It follows a way only while that is loop-free by the first inequality of RFC 5286.
// One that is not cannot become so further on.
func (g *graph) search(paths []path, up func(routing.NodeID) bool, weigh func(edge) uint64) []detours {
	found, own := make([]detours, len(g.vertices)), g.own().edges
	weights := make([]uint64, len(own))
	wanted := func(c candidate) bool {
		if c.slot == 0 || found[c.slot].count == kept || c.cost-weights[c.first] >= paths[own[c.first].to].cost+paths[c.slot].cost {
			return false
		}
		_, has := found[c.slot].by(c.first)
		return !has
	}
	var next frontier
	for i, e := range own {
		if up(g.vertices[e.to].id) {
			weights[i] = weigh(e)
			next.push(candidate{weights[i], e.to, int32(i)})
		}
	}
	for len(next) > 0 {
		c := next.pop()
		if !wanted(c) {
			continue
		}
		d := &found[c.slot]
		d.list[d.count] = detour{c.cost - weights[c.first] + uint64(own[c.first].cost), c.first}
		d.count++
		for _, e := range g.vertices[c.slot].edges {
			if onward := (candidate{c.cost + uint64(e.cost), e.to, c.first}); wanted(onward) {
				next.push(onward)
			}
		}
	}
	return found
}

// alternates returns the other neighbours that are loop-free for a vertex. Those that
// also pass the first choice by come first.
func (g *graph) alternates(slot int, paths []path, searches [][]detours) (alternates routing.Alternates) {
	type choice struct {
		id     routing.NodeID
		shares int
		cost   uint64
	}
	best, choices := paths[slot], make([]choice, 0, 2*kept)
	for _, found := range searches {
		if len(choices) >= len(alternates) {
			break
		}
		for _, way := range found[slot].list[:found[slot].count] {
			c := choice{id: g.vertices[g.own().edges[way.first].to].id, cost: way.cost}
			if c.id == best.via || slices.ContainsFunc(choices, func(other choice) bool { return other.id == c.id }) {
				continue
			}
			primary := g.slots[best.via]
			if there, has := found[primary].by(way.first); has && there+best.cost-paths[primary].cost <= way.cost {
				c.shares = 1
			}
			choices = append(choices, c)
		}
	}
	slices.SortFunc(choices, func(a, b choice) int {
		return cmp.Or(cmp.Compare(a.shares, b.shares), cmp.Compare(a.cost, b.cost), cmp.Compare(a.id, b.id))
	})
	for i, c := range choices[:min(len(choices), len(alternates))] {
		alternates[i] = c.id
	}
	return alternates
}
