package sim

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// Scenario is what befalls a network once it has settled and carried traffic.
type Scenario string

// The scenarios.
const (
	// Steady leaves it alone.
	Steady Scenario = "steady"
	// Cut removes the busiest link that has a detour, or else the busiest. Links and
	// relays are busy by the cheapest paths of the sampled pairs, not by a strategy's.
	Cut Scenario = "cut"
	// Partition splits its largest part in half, and later heals it.
	Partition Scenario = "partition"
	// Churn takes down other nodes and links every second, and then restores all.
	Churn Scenario = "churn"
	// Restart restarts the busiest relay and a tenth of the nodes at one instant.
	Restart Scenario = "restart"
	// Scripted plays [Options.Script].
	Scripted Scenario = "events"
)

// Scenarios lists all scenarios but [Scripted]. The first is the default.
func Scenarios() []Scenario { return []Scenario{Steady, Cut, Partition, Churn, Restart} }

const (
	churnRounds = 5
	churnPause  = time.Second
	churnShare  = 20 // one node in so many, and one link, is down in each round
)

// outage is the nodes and links that a scenario takes down together. It is drawn from
// the graph and the seed alone, so every strategy meets the same.
type outage struct {
	nodes []*node
	wires []*wire
}

func (o outage) hits(path []*wire) bool {
	return slices.ContainsFunc(path, func(w *wire) bool {
		return slices.Contains(o.wires, w) || slices.Contains(o.nodes, w.nodes[0]) || slices.Contains(o.nodes, w.nodes[1])
	})
}

func (t *trial) play() {
	if t.err != nil || len(t.pairs) == 0 {
		return
	}
	paths := t.cheapestPaths()
	outages := t.plan(paths)
	t.result.Faults = t.describeFaults(outages[0])
	if t.options.Daemon {
		t.startPings(t.sampleFlows(func(i int) bool { return outages[0].hits(paths[i]) }), 0)
	}
	t.enter("repairing")
	before := t.wireBytes
	for _, o := range outages {
		t.takeDown(o)
		switch t.result.Scenario {
		case Cut:
			continue
		case Partition:
			t.repair()
			t.measure()
			t.enter("healing")
		case Churn:
			for traffic := t.startTraffic(); t.err == nil && t.now < traffic.began+churnPause; {
				traffic.step()
			}
		}
		t.bringBack(o)
	}
	t.repair()
	t.stopPings()
	t.result.WireFaultBytesPerNode = float64(t.wireBytes-before) / float64(t.Len())
}

func (t *trial) takeDown(o outage) {
	for _, x := range o.nodes {
		t.Stop(x.index)
	}
	for _, w := range o.wires {
		t.setJoined(w, false)
	}
}

func (t *trial) bringBack(o outage) {
	for _, x := range o.nodes {
		t.Start(x.index)
	}
	for _, w := range o.wires {
		t.setJoined(w, true)
	}
}

// plan takes the cheapest path of each sampled pair.
func (t *trial) plan(paths [][]*wire) []outage {
	switch t.result.Scenario {
	case Cut:
		return []outage{{wires: []*wire{t.busiestLink(paths)}}}
	case Partition:
		return []outage{{wires: t.border()}}
	case Restart:
		nodes := some(t, t.nodes, 10)
		if relay := t.busiestRelay(paths); !slices.Contains(nodes, relay) {
			nodes = append(nodes, relay)
		}
		return []outage{{nodes: nodes}}
	}
	rounds := make([]outage, churnRounds)
	for i := range rounds {
		rounds[i] = outage{some(t, t.nodes, churnShare), some(t, t.configured(), churnShare)}
	}
	return rounds
}

func (t *trial) describeFaults(first outage) string {
	switch t.result.Scenario {
	case Cut:
		return fmt.Sprintf("the link between %q and %q is cut", first.wires[0].nodes[0].name(), first.wires[0].nodes[1].name())
	case Partition:
		return fmt.Sprintf("the network splits in half along %d of its links, and later heals", len(first.wires))
	case Restart:
		return fmt.Sprintf("%d of the nodes restart at once, the busiest relay among them", len(first.nodes))
	}
	return fmt.Sprintf("for %d s, %d of the nodes and %d of the links are down, others each second", churnRounds, len(first.nodes), len(first.wires))
}

// configured returns the graph's wires, without those that a strategy has added.
func (t *trial) configured() []*wire { return t.wires[:len(t.graph.Links)] }

// some draws one in every share of the things, and at least one.
func some[T any](t *trial, things []T, share int) (drawn []T) {
	for _, i := range t.dice.Perm(len(things))[:max(len(things)/share, 1)] {
		drawn = append(drawn, things[i])
	}
	return drawn
}

func (t *trial) busiestLink(paths [][]*wire) *wire {
	load := map[*wire]int{}
	for _, w := range slices.Concat(paths...) {
		load[w]++
	}
	wires := slices.Clone(t.configured())
	slices.SortStableFunc(wires, func(a, b *wire) int { return cmp.Compare(load[b], load[a]) })
	return wires[max(slices.IndexFunc(wires, t.hasDetour), 0)]
}

func (t *trial) hasDetour(w *wire) bool {
	w.joined = false
	defer func() { w.joined = true }()
	return t.Distances(w.nodes[0].index)[w.nodes[1].index] > 0
}

func (t *trial) busiestRelay(paths [][]*wire) *node {
	relayed := make([]int, t.Len())
	for i, path := range paths {
		x := t.nodes[t.pairs[i].from]
		for _, w := range path[:max(len(path)-1, 0)] {
			x = w.other(x)
			relayed[x.index]++
		}
	}
	return t.nodes[slices.Index(relayed, slices.Max(relayed))]
}

// border returns the links round the half of the largest part that is nearest to a random node.
func (t *trial) border() (border []*wire) {
	parts, _ := t.parts()
	largest := slices.MaxFunc(parts, func(a, b []*node) int { return cmp.Compare(len(a), len(b)) })
	order := t.spread(largest[t.dice.IntN(len(largest))], slices.Repeat([]int{-1}, t.Len()))
	inside := make([]bool, t.Len())
	for _, x := range order[:len(order)/2] {
		inside[x.index] = true
	}
	for _, w := range t.wires {
		if inside[w.nodes[0].index] != inside[w.nodes[1].index] {
			border = append(border, w)
		}
	}
	return border
}

// cheapestPaths returns each sampled pair's, by the costs of the graph's links.
func (t *trial) cheapestPaths() [][]*wire {
	paths, bySource := make([][]*wire, len(t.pairs)), make([][]int, t.Len())
	for i, p := range t.pairs {
		bySource[p.from] = append(bySource[p.from], i)
	}
	for from, indexes := range bySource {
		if len(indexes) == 0 {
			continue
		}
		last := t.lastLinks(t.nodes[from])
		for _, i := range indexes {
			for x := t.nodes[t.pairs[i].to]; last[x.index] != nil; x = last[x.index].other(x) {
				paths[i] = append(paths[i], last[x.index])
			}
			slices.Reverse(paths[i])
		}
	}
	return paths
}

// lastLinks returns the last link of the cheapest path to each node, by Dijkstra's method.
func (n *Network) lastLinks(from *node) []*wire {
	last, costs := make([]*wire, n.Len()), slices.Repeat([]time.Duration{never}, n.Len())
	costs[from.index] = 0
	var nearest queue
	for nearest.push(task{host: from.preferred()}); nearest.len() > 0; {
		next := nearest.pop()
		x := next.host.node
		if next.at > costs[x.index] {
			continue
		}
		for _, w := range x.wires {
			y, cost := w.other(x), next.at+w.cost()
			if w.line != nil && w.backup {
				cost += time.Hour
			}
			if w.configured && cost < costs[y.index] {
				costs[y.index], last[y.index] = cost, w
				nearest.push(task{at: cost, host: y.preferred()})
			}
		}
	}
	return last
}
