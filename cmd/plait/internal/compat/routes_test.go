//go:build linux

package compat

import (
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
)

// The relays and the far end all run the first release, which knows nothing of reviews.
func TestACircuitMovesToAShorterPathAmongOldNodes(t *testing.T) {
	t.Parallel()
	for _, strategy := range []string{"tcup", "swap"} {
		t.Run(strategy, func(t *testing.T) {
			l := newLab(t)
			from, far, slow, to, near := l.Node("new"), l.Node("old1"), l.Node("old2"), l.Node("old3"), l.Node("old4")
			nodes := []*lab.Node{from, far, slow, to, near}
			l.Link(from, far)
			l.ShapedWire(far, slow, netem.Conditions{Delay: 100 * time.Millisecond})
			far.Dial(slow)
			l.Link(slow, to)
			l.Link(near, to)
			mix(t, nodes, lab.Strategy(strategy), "shortcuts = false")
			l.Wire(from, near)
			l.Start(nodes...)
			awaitLine(l, nodes...)
			from.Reach(to.IPv4)
			ping := from.Pinger(to.IPv4)
			ping.Await(30)

			from.Dial(near)
			from.Reload()
			l.Wait("both ends have moved", func() bool { return from.RouteTo(to).Via == near.Name && to.RouteTo(from).Via == near.Name })
			l.Wait("the first circuit has drained", func() bool { return far.Strategy(strategy).Labels == 0 })
			expectNoLoss(t, ping)
			expectNothingMisread(t, nodes...)
		})
	}
}

func TestPeisByCostBesideOldNodes(t *testing.T) {
	l := newLab(t)
	line := l.Line("old1", "new1", "new2", "old2", "new3")
	mix(t, line, lab.Strategy("peis"))
	for _, n := range []*lab.Node{line[1], line[2], line[4]} {
		n.Configure(`strategy "peis" { metric = "cost" }`)
	}
	startLine(l, line...)
	reachAll(line...)
	expectNothingMisread(t, line...)
	for _, n := range line {
		if facts := n.Inspect("peis").Facts; !slices.Contains(facts, status.Fact{Name: "malformed messages", Value: "0"}) {
			t.Errorf("%s reports %v", n.Name, facts)
		}
	}
}
