package strategytest

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/topology"
)

// plan is a network and what is done to it. It is plain data, so that parts can
// be left out and the rest played again.
type plan struct {
	scenario string
	round    uint64 // the seed that the scenario was drawn from
	repeat   bool   // it is played three times, and the answers compared

	seed  uint64 // the simulator's
	nodes []routing.NodeID
	links []link
	steps []step
}

type link struct {
	a, b      routing.NodeID
	roundTrip time.Duration
}

func (l link) has(node routing.NodeID) bool { return l.a == node || l.b == node }

// addLink leaves out one that is there already, or does not join two nodes.
func (p *plan) addLink(l link) {
	same := func(m link) bool { return m.has(l.a) && m.has(l.b) }
	if l.a != l.b && l.a.Valid() && l.b.Valid() && !slices.ContainsFunc(p.links, same) {
		p.links = append(p.links, l)
	}
}

// renamed gives each node another id. Nodes that get the same one merge. One that
// gets [routing.Nobody] goes, with its links and steps.
func (p plan) renamed(rename func(routing.NodeID) routing.NodeID) plan {
	q := p
	q.nodes, q.links, q.steps = nil, nil, nil
	for _, node := range p.nodes {
		if id := rename(node); id.Valid() && !slices.Contains(q.nodes, id) {
			q.nodes = append(q.nodes, id)
		}
	}
	for _, l := range p.links {
		q.addLink(link{rename(l.a), rename(l.b), l.roundTrip})
	}
	for _, s := range p.steps {
		whole := true
		for _, node := range []*routing.NodeID{&s.a, &s.b} {
			if node.Valid() {
				*node = rename(*node)
				whole = whole && node.Valid()
			}
		}
		if whole && (s.a != s.b || !s.a.Valid()) {
			q.steps = append(q.steps, s)
		}
	}
	return q
}

func (p plan) withSteps(steps ...[]step) plan {
	p.steps = slices.Concat(steps...)
	return p
}

func (p plan) play(t *trial) {
	for _, s := range p.steps {
		t.do(s)
	}
}

func (p plan) graph() *topology.Graph {
	g := &topology.Graph{}
	for _, id := range p.nodes {
		g.Nodes = append(g.Nodes, topology.Node{ID: fmt.Sprint(id)})
	}
	for _, l := range p.links {
		a, b := slices.Index(p.nodes, l.a), slices.Index(p.nodes, l.b)
		g.Links = append(g.Links, topology.Link{A: min(a, b), B: max(a, b), RoundTrip: l.roundTrip})
	}
	return g
}

// describe gives the first line of the story.
func (p plan) describe() string {
	var links []string
	for _, l := range p.links {
		links = append(links, fmt.Sprintf("%d-%d", l.a, l.b))
	}
	if len(links) == 0 {
		links = []string{"none"}
	}
	return "nodes: " + spell(slices.Sorted(slices.Values(p.nodes)), " ") + "; links: " + strings.Join(links, " ")
}

func spell[T routing.NodeID | routing.Timer](numbers []T, separator string) string {
	words := make([]string, len(numbers))
	for i, n := range numbers {
		words[i] = fmt.Sprint(n)
	}
	return strings.Join(words, separator)
}
