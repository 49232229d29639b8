package strategy_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies"
)

func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }

type actions = []routing.Action

// script is one node's strategy, written as a function.
type script func(now time.Duration, event routing.Event) actions

func (s script) Handle(now time.Duration, event routing.Event) actions { return s(now, event) }

const scriptedName = "scripted"

// scripted defines a strategy. Nodes have the ids 1, 2 and so on, in both the lab
// and the simulator.
func scripted(start func(self routing.NodeID) script) routing.Definition {
	return routing.Definition{Name: scriptedName, New: func() routing.Strategy {
		var started script
		return script(func(now time.Duration, event routing.Event) actions {
			if e, ok := event.(routing.Start); ok {
				started = start(e.Self)
			}
			return started(now, event)
		})
	}}
}

// install has nodes run a strategy in front of those named.
func install(nodes []*vlab.Node, d routing.Definition, others ...string) {
	for _, n := range nodes {
		n.Options.Strategies = append(n.Options.Strategies, d)
		n.Config.Shortcuts = false
		n.Use(append([]string{d.Name}, others...)...)
	}
}

func simulate(t *testing.T, shape string, nodes int, d routing.Definition) *sim.Network {
	t.Helper()
	g, err := topology.Generate(fmt.Sprint(shape, ":", nodes), 1)
	if err != nil {
		t.Fatal(err)
	}
	n, err := sim.New(g, d, sim.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func expectNear(t testing.TB, what string, got, want, slack time.Duration) {
	t.Helper()
	if (got - want).Abs() > slack {
		t.Errorf("%s was %v, want %v give or take %v", what, got, want, slack)
	}
}
