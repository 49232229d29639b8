package tree_test

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies/strategytest"
	"github.com/plait-mesh/plait/strategies/tree"
)

func TestConformance(t *testing.T) { strategytest.Run(t, tree.Definition()) }

func TestCutAnywhereIsRepairedWithin800ms(t *testing.T) {
	g, err := topology.Generate("ring:6", 1)
	if err != nil {
		t.Fatal(err)
	}
	for _, l := range g.Links {
		net, err := sim.New(g, tree.Definition(), sim.Options{})
		if err != nil {
			t.Fatal(err)
		}
		net.Advance(5 * time.Second)
		net.Cut(l.A, l.B)
		net.Advance(800 * time.Millisecond)
		for pair := range 6 * 6 {
			if trip := net.Walk(pair/6, pair%6); trip.Outcome != sim.Arrived {
				t.Fatalf("after cutting %v, %d to %d: %v", l, pair/6, pair%6, trip.Outcome)
			}
		}
	}
}
