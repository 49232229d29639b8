package tree_test

import (
	"testing"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies/tree"
)

func TestAStandbyLinkIsAnAlternateForItsBranch(t *testing.T) {
	// The ring's link from 2 to 3 stands by, and node 5 hangs from node 2.
	g, _ := topology.Generate("ring:5", 1)
	g.Nodes, g.Links = append(g.Nodes, topology.Node{ID: "leaf"}), append(g.Links, topology.Link{A: 2, B: 5})
	net, err := sim.New(g, tree.Definition(), sim.Options{})
	if err != nil {
		t.Fatal(err)
	}
	expect := func(standby routing.NodeID) {
		t.Helper()
		if err := net.Settle(); err != nil || len(net.Routes(2)) != 5 {
			t.Fatal(err, net.Routes(2))
		}
		for _, r := range net.Routes(2) {
			if want := map[bool]routing.NodeID{true: standby}[r.Destination != net.ID(5)]; r.Alternates != routing.AlternatesOf(want) {
				t.Errorf("got %+v, want the alternate %d", r, want)
			}
		}
	}
	expect(net.ID(3))
	net.Cut(2, 3)
	expect(routing.Nobody)
}
