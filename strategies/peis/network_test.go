package peis

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

func generate(t *testing.T, spec string, seed uint64) *topology.Graph {
	t.Helper()
	g, err := topology.Generate(spec, seed)
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func simulate(t *testing.T, g *topology.Graph, o sim.Options) *sim.Network {
	t.Helper()
	net, err := sim.New(g, Definition(), o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := net.Err(); err != nil {
			t.Error(err)
		}
	})
	return net
}

func clusterOf(net *sim.Network, node int) string { return net.Inspect(node).Facts[0].Value }

// wantShortest checks that every route is as short as can be, and that there is
// none without a path.
func wantShortest(t *testing.T, net *sim.Network) {
	t.Helper()
	for from := range net.Len() {
		for to, fewest := range net.Distances(from) {
			trip := net.Walk(from, to)
			if fewest > 0 && (trip.Outcome != sim.Arrived || len(trip.Hops)-1 != fewest) || fewest < 0 && trip.Outcome != sim.NoRoute {
				t.Fatalf("%d to %d, %d hops apart: %v by %v", from, to, fewest, trip.Outcome, trip.Hops)
			}
		}
	}
}

func TestStretchIsOneInEveryScenario(t *testing.T) {
	for _, scenario := range sim.Scenarios() {
		r, err := sim.Run(t.Context(), generate(t, "random:30", 1), Definition(), scenario, sim.Options{Pairs: 200, Jitter: 20 * time.Millisecond})
		if err != nil || r.Delivery != 1 || r.StretchMax != 1 || r.TransientLoops != 0 || r.StaleRoutes != 0 {
			t.Errorf("%+v, %v", r, err)
		}
	}
}

func TestNoLoopAtAnyInstantOfCutsAndRestarts(t *testing.T) {
	for seed := range uint64(20) {
		var net *sim.Network
		g, random := generate(t, "random:16", seed), rand.New(rand.NewPCG(seed, 0))
		// A loop that closes must pass through the route that closed it.
		observe := func(node int, _ routing.Event, actions []routing.Action) {
			for _, action := range actions {
				if set, ok := action.(routing.SetRoute); ok {
					if trip := net.Walk(node, net.Index(set.Destination)); trip.Outcome == sim.Looped {
						t.Fatalf("seed %d at %s: loop %v", seed, net.Now(), trip.Hops)
					}
				}
			}
		}
		net = simulate(t, g, sim.Options{Seed: seed, Jitter: 40 * time.Millisecond, Observe: observe})
		for range 25 {
			net.Advance(time.Duration(random.IntN(150)) * time.Millisecond)
			switch l := g.Links[random.IntN(len(g.Links))]; random.IntN(4) {
			case 0:
				net.Restart(l.A)
			case 1:
				net.Join(l.A, l.B)
			default:
				net.Cut(l.A, l.B)
			}
		}
		net.Advance(2 * time.Second)
		wantShortest(t, net)
	}
}

func TestCutAnywhereIsRepairedWithin200ms(t *testing.T) {
	g := generate(t, "ring:6", 1)
	for _, l := range g.Links {
		net := simulate(t, g, sim.Options{Delay: time.Millisecond})
		net.Advance(time.Second)
		net.Cut(l.A, l.B)
		net.Advance(200 * time.Millisecond)
		wantShortest(t, net)
	}
}

func TestNodesThatJoinBreakNoRoute(t *testing.T) {
	net := simulate(t, generate(t, "grid:4x4", 1), sim.Options{Observe: func(node int, _ routing.Event, actions []routing.Action) {
		for _, action := range actions {
			if _, dropped := action.(routing.DropRoute); dropped {
				t.Errorf("node %d: %#v", node, action)
			}
		}
	}})
	for node := range net.Len() {
		net.Stop(node)
	}
	for _, node := range rand.New(rand.NewPCG(1, 0)).Perm(net.Len()) {
		net.Start(node)
		net.Advance(100 * time.Millisecond)
	}
	net.Advance(time.Second)
	wantShortest(t, net)
}

func TestRestartedHostDoesNotLoseToItsOldNumber(t *testing.T) {
	net := simulate(t, generate(t, "line:4", 1), sim.Options{})
	net.Inject(0, routing.Message{From: 2, Data: message{kind: kindRequest, entries: []entry{{host: 1, seq: 1000}}}.encode()})
	net.Advance(time.Second)
	net.Restart(0)
	net.Advance(200 * time.Millisecond)
	wantShortest(t, net)
}

func TestTablesOfSeveralPagesCrossTheNetwork(t *testing.T) {
	net := simulate(t, generate(t, "star:210", 1), sim.Options{})
	net.Advance(time.Second)
	net.Restart(209) // it now learns everything from pages
	net.Advance(time.Second)
	if routes := len(net.Routes(209)); routes != 209 {
		t.Fatalf("%d routes, want 209", routes)
	}
}

func TestNodesShareAClusterIDExactlyWhenARouteJoinsThem(t *testing.T) {
	g := generate(t, "random:14", 2)
	net := simulate(t, g, sim.Options{})
	for i, l := range slices.Concat(g.Links, g.Links) {
		if i < len(g.Links) {
			net.Cut(l.A, l.B)
		} else {
			net.Join(l.A, l.B)
		}
		net.Advance(time.Second)
		for node := range net.Len() {
			lowest := slices.IndexFunc(net.Distances(node), func(hops int) bool { return hops >= 0 })
			if got := clusterOf(net, node); got != routing.Mention(net.ID(lowest)) || net.Walk(node, lowest).Outcome != sim.Arrived {
				t.Fatalf("step %d: node %d is in cluster %s, want %d", i, node, got, net.ID(lowest))
			}
		}
	}
}

// twice returns two copies of a graph, side by side.
func twice(g *topology.Graph) *topology.Graph {
	both := &topology.Graph{Links: slices.Clone(g.Links)}
	for i := range 2 * len(g.Nodes) {
		both.Nodes = append(both.Nodes, topology.Node{ID: fmt.Sprint(i)})
	}
	for _, l := range g.Links {
		both.Links = append(both.Links, topology.Link{A: l.A + len(g.Nodes), B: l.B + len(g.Nodes)})
	}
	return both
}

func span(first, last int) (nodes []int) {
	for node := first; node <= last; node++ {
		nodes = append(nodes, node)
	}
	return nodes
}

func TestClustersOnOneLANMergeWithFewDials(t *testing.T) {
	for name, c := range map[string]struct {
		graph *topology.Graph
		lan   []int
		dials int
	}{
		"two lines":        {twice(generate(t, "line:12", 1)), span(0, 23), 3},
		"two stars":        {twice(generate(t, "star:12", 1)), span(0, 23), 3},
		"two full meshes":  {twice(generate(t, "full:12", 1)), span(0, 23), 3},
		"only highest ids": {twice(generate(t, "full:12", 1)), []int{11, 23}, 1},
		"only leaves":      {twice(generate(t, "star:12", 1)), append(span(6, 11), span(18, 23)...), 3},
		"all alone":        {&topology.Graph{Nodes: generate(t, "line:12", 1).Nodes}, span(0, 11), 16},
	} {
		for seed := range uint64(3) {
			dials := 0
			net := simulate(t, c.graph, sim.Options{Seed: seed, LANs: [][]int{c.lan}, Observe: func(_ int, _ routing.Event, actions []routing.Action) {
				for _, action := range actions {
					if _, ok := action.(routing.Connect); ok {
						dials++
					}
				}
			}})
			net.Advance(12 * time.Second)
			for node := range net.Len() {
				if got := clusterOf(net, node); got != "{node:1}" {
					t.Fatalf("%s, seed %d: node %d is in cluster %s", name, seed, node, got)
				}
			}
			if net.Advance(20 * time.Second); dials > c.dials {
				t.Errorf("%s, seed %d: %d dials, want at most %d", name, seed, dials, c.dials)
			}
		}
	}
}

func TestLowerClusterDialsInTheEndAndTriesEachNode(t *testing.T) {
	b := newBench(t, 1)
	var dials []string
	for ; b.now < 12*time.Second; b.now += time.Second {
		for _, action := range b.Handle(b.now, routing.TimerFired{Timer: dialTimer}) {
			if c, ok := action.(routing.Connect); ok {
				dials = append(dials, fmt.Sprint(b.now, c))
			}
		}
		b.event(routing.BeaconHeard{Node: 8, Endpoint: "eight:1", Data: encodeBeacon(8)})
		b.event(routing.BeaconHeard{Node: 9, Endpoint: "nine:1", Data: encodeBeacon(8)})
		b.event(routing.BeaconHeard{Node: 7, Endpoint: "without-peis:1"})
	}
	if want := []string{"3s {8 eight:1}", "7s {9 nine:1}", "11s {8 eight:1}"}; !slices.Equal(dials, want) {
		t.Fatalf("dials %q, want %q", dials, want)
	}
}
