package gossip_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies/gossip"
)

// distances is the Floyd-Warshall algorithm.
func distances(g *topology.Graph) [][]time.Duration {
	d := make([][]time.Duration, len(g.Nodes))
	for i := range d {
		d[i] = slices.Repeat([]time.Duration{time.Hour}, len(d))
		d[i][i] = 0
	}
	for _, l := range g.Links {
		d[l.A][l.B], d[l.B][l.A] = l.RoundTrip, l.RoundTrip
	}
	for k := range d {
		for i := range d {
			for j := range d {
				d[i][j] = min(d[i][j], d[i][k]+d[k][j])
			}
		}
	}
	return d
}

func TestAlternatesFollowRFC5286(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		g := generate(t, fmt.Sprint("ring:", 5+random.IntN(12)), seed)
		for range random.IntN(3 * len(g.Nodes)) {
			a, b := random.IntN(len(g.Nodes)), random.IntN(len(g.Nodes))
			if a != b && !slices.ContainsFunc(g.Links, func(l topology.Link) bool { return l.A+l.B == a+b && (l.A == a || l.A == b) }) {
				g.Links = append(g.Links, topology.Link{A: a, B: b})
			}
		}
		for i := range g.Links {
			g.Links[i].RoundTrip = time.Duration(1+random.IntN(2+int(seed))) * 2 * ms // the first seeds have many ties
		}
		n, d := start(t, g, sim.Options{Seed: seed}), distances(g)
		for s := range n.Len() {
			for _, r := range n.Routes(s) {
				to, primary := n.Index(r.Destination), n.Index(r.Via)
				var loopFree, got []int
				degree := 0
				for other, hops := range n.Distances(s) {
					if hops == 1 {
						if degree++; other != primary && d[other][to] < d[other][s]+d[s][to] { // inequality 1
							loopFree = append(loopFree, other)
						}
					}
				}
				for _, id := range r.Alternates.List() {
					got = append(got, n.Index(id))
				}
				sound := !slices.ContainsFunc(got, func(other int) bool { return !slices.Contains(loopFree, other) })
				if !sound || len(got) != min(len(loopFree), len(r.Alternates)) {
					t.Fatalf("seed %d: from %d to %d by %d, the alternates are %v, and the loop-free neighbours %v", seed, s, to, primary, got, loopFree)
				}
				shares := func(other int) int { // inequality 3
					return map[bool]int{false: 1}[d[other][to] < d[other][primary]+d[primary][to]]
				}
				if degree <= 4 && !slices.IsSortedFunc(got, func(a, b int) int { return shares(a) - shares(b) }) {
					t.Fatalf("seed %d: from %d to %d by %d, one of %v that protects against that node's failure is not first", seed, s, to, primary, got)
				}
			}
		}
	}
}

// BenchmarkRecompute is one computation of all first choices, and one of all alternates, at the node with the most links.
func BenchmarkRecompute(b *testing.B) {
	g, _ := topology.Generate("random:500", 1)
	degrees := make([]int, len(g.Nodes))
	for _, l := range g.Links {
		degrees[l.A]++
		degrees[l.B]++
	}
	n, err := sim.New(g, gossip.Definition(), sim.Options{})
	if err != nil {
		b.Fatal(err)
	}
	n.Advance(2 * time.Second)
	hub := slices.Index(degrees, slices.Max(degrees))
	for name, timer := range map[string]routing.Timer{"routes": 1, "alternates": 3} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				n.Inject(hub, routing.TimerFired{Timer: timer})
			}
		})
	}
}
