package main

import (
	"slices"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies/strategytest"
)

func TestOneNodesListsSteerEveryNode(t *testing.T) {
	ring, err := topology.Generate("ring:6", 1)
	if err != nil {
		t.Fatal(err)
	}
	network, err := sim.New(ring, definition, sim.Options{
		Groups: func(node int) []string { return map[int][]string{4: {"staff", "mobile"}}[node] },
	})
	if err != nil {
		t.Fatal(err)
	}
	expect := func(from, to int, want ...int) {
		t.Helper()
		if err := network.Settle(); err != nil {
			t.Fatal(err)
		}
		if trip := network.Walk(from, to); (trip.Outcome == sim.Arrived) != (want != nil) || want != nil && !slices.Equal(trip.Hops, want) {
			t.Errorf("%d to %d: %v after %v, want %v", from, to, trip.Outcome, trip.Hops, want)
		}
	}
	configure := func(settings routing.Settings) {
		t.Helper()
		if err := network.Configure(3, settings); err != nil {
			t.Fatal(err)
		}
	}
	expectAlternates := func(want ...routing.NodeID) {
		t.Helper()
		if route := network.Routes(0)[2]; route.Destination != network.ID(3) || route.Alternates != routing.AlternatesOf(want...) {
			t.Errorf("the route across the ring is %+v, want the alternates %v", route, want)
		}
	}
	expect(0, 2, 0, 1, 2)
	expectAlternates(network.ID(5))

	named := routing.List{ring.Nodes[1].ID}
	configure(routing.Settings{"nodes": named})
	expect(0, 2, 0, 5, 4, 3, 2)
	expectAlternates()
	expect(5, 1, 5, 0, 1)
	expect(1, 3, 1, 2, 3)

	configure(routing.Settings{"nodes": named, "groups": routing.List{"mobile"}})
	expect(0, 2)
	expect(0, 4, 0, 5, 4)

	network.Stop(3)
	expect(0, 2, 0, 1, 2)
}

func FuzzRecord(f *testing.F) {
	f.Add([]byte(`{"links":[0,1,2,4294967295],"nodes":["a"]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		s := definition.New()
		s.Handle(0, routing.Start{Self: 1, Settings: definition.Defaults()})
		s.Handle(0, routing.LinkUp{Neighbour: 2})
		s.Handle(0, routing.MemberChanged{Node: 2})
		s.Handle(0, routing.RecordChanged{Node: 2, Data: data})
		for _, action := range s.Handle(0, routing.TimerFired{}) {
			if route, ok := action.(routing.SetRoute); ok && route != (routing.SetRoute{Destination: 2, Via: 2}) {
				t.Errorf("one node's word gave %+v", route)
			}
		}
	})
}

func TestConformance(t *testing.T) { strategytest.Run(t, definition) }
