package gossip

import (
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// graph is the map of the network: a vertex for each record, and an edge for
// each link that both its ends report.
type graph struct {
	vertices []vertex // this node's is the first
	slots    map[routing.NodeID]int32
	free     []int32
}

// vertex is a node with a record. A free slot has the id Nobody.
type vertex struct {
	id      routing.NodeID
	via     routing.NodeID     // of its installed route, if any
	others  routing.Alternates // of that route
	version uint64
	lost    time.Duration // since when it is unreachable, or zero
	links   links
	edges   []edge
}

// edge costs the mean of what its ends report, in microseconds. Since it is the
// same both ways and on every node, and never zero, each hop brings a frame
// strictly nearer, and nodes with the same records cannot form a loop.
type edge struct {
	to   int32
	cost uint32
}

func newGraph(self routing.NodeID) *graph {
	return &graph{vertices: []vertex{{id: self}}, slots: map[routing.NodeID]int32{self: 0}}
}

func (g *graph) own() *vertex { return &g.vertices[0] }

func (g *graph) update(id routing.NodeID, version uint64, l links) {
	slot, ok := g.slots[id]
	if !ok {
		if n := len(g.free); n > 0 {
			slot, g.free = g.free[n-1], g.free[:n-1]
		} else {
			slot, g.vertices = int32(len(g.vertices)), append(g.vertices, vertex{})
		}
		g.slots[id] = slot
	}
	g.vertices[slot].id, g.vertices[slot].version = id, version
	g.relink(slot, l)
}

// relink gives a vertex new links, and touches only the edges that change.
func (g *graph) relink(slot int32, l links) {
	v := &g.vertices[slot]
	for neighbour := range v.links.without(l) {
		if other, ok := g.slots[neighbour]; ok {
			v.dropEdge(other)
			g.vertices[other].dropEdge(slot)
		}
	}
	v.edges = slices.Grow(v.edges, max(l.len()-len(v.edges), 0))
	for neighbour, there := range l.without(v.links) {
		other, ok := g.slots[neighbour]
		if !ok || other == slot {
			continue
		}
		w := &g.vertices[other]
		if back := w.links.cost(v.id); back != 0 {
			cost := uint32((there + back).Microseconds() / 2)
			v.edges, w.edges = append(v.edges, edge{other, cost}), append(w.edges, edge{slot, cost})
		}
	}
	v.links = l
}

func (v *vertex) dropEdge(to int32) {
	v.edges = slices.DeleteFunc(v.edges, func(e edge) bool { return e.to == to })
}

// remove drops another node, and returns the neighbour that its route named.
func (g *graph) remove(id routing.NodeID) (via routing.NodeID) {
	slot := g.slots[id]
	if slot == 0 {
		return routing.Nobody
	}
	g.relink(slot, nil)
	via, g.vertices[slot] = g.vertices[slot].via, vertex{}
	delete(g.slots, id)
	g.free = append(g.free, slot)
	return via
}

// path is the best way to a vertex. Its via is Nobody if there is none.
type path struct {
	cost uint64
	via  routing.NodeID
	hops int32
}

// better prefers fewer hops among equal costs, and then the lowest neighbour,
// so that the choice does not depend on the order in which records came.
func (p path) better(q path) bool {
	if p.cost != q.cost {
		return p.cost < q.cost
	}
	return p.hops < q.hops || p.hops == q.hops && p.via < q.via
}

// shortestPaths is Dijkstra's algorithm, over those of our own links that are
// up. It returns a path for each slot.
func (g *graph) shortestPaths(up func(routing.NodeID) bool) []path {
	paths := slices.Repeat([]path{{cost: math.MaxUint64}}, len(g.vertices))
	paths[0].cost = 0
	for next := append(make(frontier, 0, len(paths)), candidate{}); len(next) > 0; {
		c := next.pop()
		here := paths[c.slot]
		if c.cost > here.cost {
			continue
		}
		for _, e := range g.vertices[c.slot].edges {
			p := path{here.cost + uint64(e.cost), here.via, here.hops + 1}
			if c.slot == 0 {
				if p.via = g.vertices[e.to].id; !up(p.via) {
					continue
				}
			}
			if old := paths[e.to]; p.better(old) {
				if paths[e.to] = p; p.cost < old.cost {
					next.push(candidate{cost: p.cost, slot: e.to})
				}
			}
		}
	}
	return paths
}

type candidate struct {
	cost  uint64
	slot  int32
	first int32 // in a search for detours
}

// frontier is a binary heap. Package container/heap would allocate for each push.
type frontier []candidate

func (f *frontier) push(c candidate) {
	*f = append(*f, c)
	for h, i := *f, len(*f)-1; i > 0 && c.cost < h[(i-1)/2].cost; i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], c
	}
}

func (f *frontier) pop() candidate {
	h := *f
	top, size := h[0], len(h)-1
	h[0], *f = h[size], h[:size]
	for i, child := 0, 1; child < size; i, child = child, 2*child+1 {
		if child+1 < size && h[child+1].cost < h[child].cost {
			child++
		}
		if h[i].cost <= h[child].cost {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	return top
}
