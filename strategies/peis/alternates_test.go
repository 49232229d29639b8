package peis

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
)

func eachMetric(t *testing.T, test func(*testing.T, sim.Options)) {
	for _, metric := range []string{metricHops, metricCost} {
		t.Run(metric, func(t *testing.T) {
			test(t, sim.Options{Settings: func(int) routing.Settings { return routing.Settings{"metric": routing.Text(metric)} }})
		})
	}
}

func TestAlternatesAreTheNearestNeighboursThatAreNoFarther(t *testing.T) {
	eachMetric(t, func(t *testing.T, o sim.Options) {
		net := simulate(t, generate(t, "random:24", 3), o)
		net.Advance(time.Second)
		for node := range net.Len() {
			for _, r := range net.Routes(node) {
				var want, got []int
				far := net.Distances(net.Index(r.Destination))
				for other, hops := range net.Distances(node) {
					if hops == 1 && net.ID(other) != r.Via && far[other] <= far[node] {
						want = append(want, far[other])
					}
				}
				for _, id := range r.Alternates.List() {
					got = append(got, far[net.Index(id)])
				}
				if slices.Sort(want); !slices.Equal(got, want[:min(len(want), len(r.Alternates))]) {
					t.Fatalf("node %d has %+v, whose alternates are %v hops from there; want the first of %v", node, r, got, want)
				}
			}
		}
	})
}

func TestNoAlternateLeadsBackAtAnyInstantOfCuts(t *testing.T) {
	eachMetric(t, func(t *testing.T, o sim.Options) {
		for o.Seed = range uint64(6) {
			var net *sim.Network
			g, random := generate(t, "random:12", o.Seed), rand.New(rand.NewPCG(o.Seed, 0))
			for i := range g.Links {
				g.Links[i].RoundTrip = time.Duration(1+random.IntN(60)) * time.Millisecond
			}
			o.Observe = func(_ int, _ routing.Event, actions []routing.Action) {
				if !slices.ContainsFunc(actions, func(a routing.Action) bool { _, ok := a.(routing.SetRoute); return ok }) {
					return
				}
				for node := range net.Len() {
					for _, r := range net.Routes(node) {
						for _, id := range r.Alternates.List() {
							if trip := net.Walk(net.Index(id), net.Index(r.Destination)); slices.Contains(trip.Hops, node) {
								t.Fatalf("seed %d at %s: node %d has %+v, which leads by %v", o.Seed, net.Now(), node, r, trip.Hops)
							}
						}
					}
				}
			}
			net = simulate(t, g, o)
			for range 20 {
				net.Advance(time.Duration(random.IntN(150)) * time.Millisecond)
				if l := g.Links[random.IntN(len(g.Links))]; random.IntN(3) == 0 {
					net.Join(l.A, l.B)
				} else {
					net.Cut(l.A, l.B)
				}
			}
		}
	})
}
