package strategy_test

import (
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/core/topology"
)

func TestALinkClosesWhenBothEndsHaveReleasedItInBoth(t *testing.T) {
	// On the line 1, 2, 3, the ends act five seconds apart.
	const gap = 5 * time.Second
	steps := []struct {
		node    routing.NodeID
		actions actions
		linked  bool
	}{
		{1, actions{routing.Connect{Node: 3}}, true},
		{3, actions{routing.Disconnect{Node: 1}}, true}, // which it never asked for
		{3, actions{routing.Connect{Node: 1}}, true},
		{1, actions{routing.Disconnect{Node: 3}}, true},
		{3, actions{routing.Disconnect{Node: 1}}, false},
		{1, actions{routing.Connect{Node: 2}, routing.Disconnect{Node: 2}}, false}, // a peer block's
	}
	d := scripted(func(self routing.NodeID) script {
		return func(_ time.Duration, event routing.Event) (out actions) {
			switch e := event.(type) {
			case routing.Start:
				for i, step := range steps {
					if step.node == self {
						out = append(out, routing.SetTimer{Timer: routing.Timer(i), After: time.Duration(i+1) * gap})
					}
				}
			case routing.TimerFired:
				out = steps[e.Timer].actions
			}
			return out
		}
	})
	play := func(tb testing.TB, pass func(time.Duration), linked func(a, b int) bool) {
		pass(gap / 2)
		for i, step := range steps {
			if pass(gap); linked(0, 2) != step.linked || !linked(0, 1) {
				tb.Errorf("after step %d, the ends are linked: %t; node 1 and its peer: %t", i, linked(0, 2), linked(0, 1))
			}
		}
	}

	g, err := topology.Generate("line:3", 1)
	if err != nil {
		t.Fatal(err)
	}
	n, err := sim.New(g, d, sim.Options{CanDial: func(int, int) bool { return true }})
	if err != nil {
		t.Fatal(err)
	}
	play(t, n.Advance, func(a, b int) bool { return slices.Contains(n.Neighbours(a), b) })

	vlab.Run(t, func(l *vlab.Lab) {
		nodes := l.Line("a", "b", "c")
		wire := l.Wire(nodes[0], nodes[2])
		nodes[2].Config.Advertise = []string{vlab.Endpoint(wire.Port(nodes[2]).Address())}
		install(nodes, d)
		l.Start(nodes...)
		play(l, time.Sleep, func(a, b int) bool { return nodes[a].Peer(nodes[b]).State == status.Up })
	})
}
