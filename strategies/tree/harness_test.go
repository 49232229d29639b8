package tree

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

type (
	id   = routing.NodeID
	pair [2]id
)

// mesh runs nodes under an adversarial schedule. Any link's next message and
// any short timer may come next, which no choice of link delays would reach.
// After every event it checks that no route loops.
type mesh struct {
	t      *testing.T
	seed   uint64
	random *rand.Rand
	now    time.Duration
	nodes  map[id]*node
	routes map[id]map[id]id
	queues map[pair][][]byte // from, to
	ready  []pair            // queues that may hold something
	timers []alarm           // flush and settle
	slow   []alarm           // linger: only once all else is quiet
	watch  func(at id, action routing.Action)
	lied   bool // a lie can make routes loop until it is found out
}

type alarm struct {
	node  id
	timer routing.Timer
}

func newMesh(t *testing.T, seed uint64, links ...pair) *mesh {
	m := &mesh{
		t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)),
		nodes: map[id]*node{}, routes: map[id]map[id]id{}, queues: map[pair][][]byte{},
	}
	for _, l := range links {
		m.join(l[0], l[1])
	}
	return m
}

func path(ids ...id) (links []pair) {
	for i := 1; i < len(ids); i++ {
		links = append(links, pair{ids[i-1], ids[i]})
	}
	return links
}

func (m *mesh) ids() []id { return slices.Sorted(maps.Keys(m.nodes)) }

func (m *mesh) linked(a, b id) bool {
	_, up := m.queues[pair{a, b}]
	return up
}

func (m *mesh) join(a, b id) {
	if a == b || m.linked(a, b) {
		return
	}
	m.queues[pair{a, b}], m.queues[pair{b, a}] = nil, nil
	for _, end := range []pair{{a, b}, {b, a}} {
		if m.nodes[end[0]] == nil {
			m.nodes[end[0]], m.routes[end[0]] = new(node), map[id]id{}
			m.handle(end[0], routing.Start{Self: end[0], Settings: Definition().Defaults()})
		}
		m.handle(end[0], routing.LinkUp{Neighbour: end[1], Cost: time.Millisecond})
	}
}

func (m *mesh) cut(a, b id) {
	if !m.linked(a, b) {
		return
	}
	delete(m.queues, pair{a, b})
	delete(m.queues, pair{b, a})
	m.handle(a, routing.LinkDown{Neighbour: b})
	m.handle(b, routing.LinkDown{Neighbour: a})
}

// stop ends a node, and returns who its neighbours were.
func (m *mesh) stop(n id) (neighbours []id) {
	for _, other := range m.ids() {
		if m.linked(n, other) {
			neighbours = append(neighbours, other)
			m.cut(n, other)
		}
	}
	delete(m.nodes, n)
	delete(m.routes, n)
	return neighbours
}

func (m *mesh) restart(n id) {
	for _, other := range m.stop(n) {
		m.join(n, other)
	}
}

func (m *mesh) handle(at id, event routing.Event) {
	if m.nodes[at] == nil {
		return
	}
	var moved []id
	for _, action := range m.nodes[at].Handle(m.now, event) {
		if m.watch != nil {
			m.watch(at, action)
		}
		switch a := action.(type) {
		case routing.Send:
			if !m.linked(at, a.To) {
				m.t.Fatalf("seed %d: %d sends to %d, which is no neighbour", m.seed, at, a.To)
			}
			m.queues[pair{at, a.To}] = append(m.queues[pair{at, a.To}], a.Data)
			m.ready = append(m.ready, pair{at, a.To})
		case routing.SetTimer:
			list := &m.timers
			if a.Timer > lingerTimers {
				list = &m.slow
			}
			if a.Timer != checkTimer && !slices.Contains(*list, alarm{at, a.Timer}) {
				*list = append(*list, alarm{at, a.Timer})
			}
		case routing.SetRoute:
			m.routes[at][a.Destination] = a.Via
			moved = append(moved, a.Destination)
		case routing.DropRoute:
			delete(m.routes[at], a.Destination)
		}
	}
	for _, to := range moved {
		m.reaches(at, to)
	}
}

func (m *mesh) reaches(from, to id) bool {
	for range len(m.nodes) + 1 {
		if from == to {
			return true
		}
		next := m.routes[from][to]
		if !m.linked(from, next) {
			return false
		}
		from = next
	}
	if !m.lied {
		m.t.Fatalf("seed %d: the route to %d loops through %d", m.seed, to, from)
	}
	return false
}

// step runs one event, if there is one.
func (m *mesh) step() bool {
	if len(m.ready)+len(m.timers) == 0 {
		return false
	}
	i := m.random.IntN(len(m.ready) + len(m.timers))
	if i -= len(m.timers); i < 0 {
		i += len(m.timers)
		a := m.timers[i]
		m.timers = slices.Delete(m.timers, i, i+1)
		m.handle(a.node, routing.TimerFired{Timer: a.timer})
		return true
	}
	l := m.ready[i]
	m.ready = slices.Delete(m.ready, i, i+1)
	if queue := m.queues[l]; len(queue) > 0 {
		m.queues[l] = queue[1:]
		m.handle(l[1], routing.Message{From: l[0], Data: queue[0]})
	}
	return true
}

func (m *mesh) run(steps int) {
	for steps > 0 && m.step() {
		steps--
	}
}

// drain runs until only linger and check timers are left.
func (m *mesh) drain() {
	if m.run(100_000); m.step() {
		m.t.Fatalf("seed %d: the messages never end", m.seed)
	}
}

// settle also lets linger run out, but runs no periodic check.
func (m *mesh) settle() *mesh {
	for m.drain(); len(m.slow) > 0; m.drain() {
		m.timers, m.slow = m.slow, nil
	}
	return m
}

// period lets a period pass.
func (m *mesh) period() {
	m.now += Definition().Defaults().Duration("period")
	for _, n := range m.ids() {
		m.handle(n, routing.TimerFired{Timer: checkTimer})
	}
	m.settle()
}

func (m *mesh) inject(from, to id, lie message) {
	m.lied = true
	m.handle(to, routing.Message{From: from, Data: lie.encode()})
}

// depths searches breadth first from a node.
func (m *mesh) depths(from id) map[id]uint32 {
	depths := map[id]uint32{from: 0}
	for queue := []id{from}; len(queue) > 0; queue = queue[1:] {
		for _, l := range m.nodes[queue[0]].links {
			if _, seen := depths[l.Neighbour]; !seen {
				depths[l.Neighbour] = depths[queue[0]] + 1
				queue = append(queue, l.Neighbour)
			}
		}
	}
	return depths
}

// verify checks that each component has the one tree that the rules define, and
// that the routes cover the component, no more, by that tree's links alone.
func (m *mesh) verify() {
	m.t.Helper()
	parents := map[id]id{}
	for _, n := range m.ids() {
		root := slices.Min(slices.Collect(maps.Keys(m.depths(n))))
		depths := m.depths(root)
		for _, l := range slices.Backward(m.nodes[n].links) {
			if depths[l.Neighbour] < depths[n] {
				parents[n] = l.Neighbour
			}
		}
		if h := m.nodes[n].hello; h.root != root || h.depth != depths[n] || h.parent != parents[n] || h.wish != (wish{}) {
			m.t.Fatalf("seed %d: node %d is at %+v, want root %d, depth %d, parent %d", m.seed, n, h, root, depths[n], parents[n])
		}
	}
	for _, n := range m.ids() {
		component := m.depths(n)
		if len(m.routes[n]) != len(component)-1 {
			m.t.Fatalf("seed %d: node %d has routes %v in a component of %d", m.seed, n, m.routes[n], len(component))
		}
		for to, via := range m.routes[n] {
			if !m.reaches(n, to) || parents[n] != via && parents[via] != n {
				m.t.Fatalf("seed %d: the route from %d to %d, via %d, fails or leaves the tree", m.seed, n, to, via)
			}
			if got := m.nodes[n].hosts[m.nodes[n].index[to]].parent; got != parents[to] {
				m.t.Fatalf("seed %d: node %d has parent %d for %d, want %d", m.seed, n, got, to, parents[to])
			}
		}
	}
}

// used returns the links that routes lead over, lower id first.
func (m *mesh) used() map[pair]bool {
	used := map[pair]bool{}
	for n, routes := range m.routes {
		for _, via := range routes {
			used[pair{min(n, via), max(n, via)}] = true
		}
	}
	return used
}

// sent calls f with every message from now on.
func (m *mesh) sent(f func(from, to id, msg message)) {
	m.watch = func(at id, action routing.Action) {
		if send, ok := action.(routing.Send); ok {
			msg, _ := decode(send.Data, nil)
			f(at, send.To, msg)
		}
	}
}
