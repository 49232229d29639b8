package gossip_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies/gossip"
	"github.com/plait-mesh/plait/strategies/strategytest"
)

const ms = time.Millisecond

func TestConformance(t *testing.T) { strategytest.Run(t, gossip.Definition()) }

// network is settled, and counts what its strategies have done since.
type network struct {
	*sim.Network
	t                             *testing.T
	events, publishes, routeEdits int
}

func generate(t *testing.T, spec string, seed uint64) *topology.Graph {
	t.Helper()
	g, err := topology.Generate(spec, seed)
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func start(t *testing.T, g *topology.Graph, o sim.Options) *network {
	t.Helper()
	n := &network{t: t}
	o.Observe = func(_ int, _ routing.Event, actions []routing.Action) {
		n.events++
		for _, a := range actions {
			switch a.(type) {
			case routing.Publish:
				n.publishes++
			case routing.SetRoute, routing.DropRoute:
				n.routeEdits++
			}
		}
	}
	var err error
	if n.Network, err = sim.New(g, gossip.Definition(), o); err != nil {
		t.Fatal(err)
	}
	n.settle()
	n.events, n.publishes, n.routeEdits = 0, 0, 0
	return n
}

func (n *network) settle() {
	n.t.Helper()
	if err := n.Settle(); err != nil {
		n.t.Fatal(err)
	}
}

func (n *network) expectPath(want ...int) {
	n.t.Helper()
	if trip := n.Walk(want[0], want[len(want)-1]); trip.Outcome != sim.Arrived || !slices.Equal(trip.Hops, want) {
		n.t.Fatalf("at %s: %s by %v, want %v", n.Now(), trip.Outcome, trip.Hops, want)
	}
}

func (n *network) known(node int) string {
	facts := n.Inspect(node).Facts
	return facts[slices.IndexFunc(facts, func(f routing.Fact) bool { return f.Name == "nodes" })].Value
}

// diamond joins 0 and 3 through 1, and through 2, with links of these round trips.
func diamond(via1, via2 time.Duration) *topology.Graph {
	return &topology.Graph{
		Nodes: []topology.Node{{ID: "0"}, {ID: "1"}, {ID: "2"}, {ID: "3"}},
		Links: []topology.Link{{A: 0, B: 1, RoundTrip: via1}, {A: 1, B: 3, RoundTrip: via1}, {A: 0, B: 2, RoundTrip: via2}, {A: 2, B: 3, RoundTrip: via2}},
	}
}

func TestEqualDelaysGiveStretchOne(t *testing.T) {
	for _, s := range sim.Scenarios() {
		r, err := sim.Run(t.Context(), generate(t, "random:30", 1), gossip.Definition(), s, sim.Options{Pairs: 200})
		if err != nil || r.Delivery != 1 || r.StretchMax != 1 {
			t.Errorf("got %+v, %v", r, err)
		}
	}
}

func TestGeoDelaysGiveTheFastestPaths(t *testing.T) {
	g, dice := generate(t, "random:30", 2), rand.New(rand.NewPCG(1, 1))
	for i := range g.Nodes {
		g.Nodes[i].Place = &topology.Place{Latitude: 35 + 30*dice.Float64(), Longitude: 40 * dice.Float64()}
	}
	n := start(t, g, sim.Options{Geo: true})

	// A path is the fastest if no link offers a short cut to any of its kind.
	detours := 0
	for _, l := range g.Links {
		link := &topology.Graph{Nodes: []topology.Node{g.Nodes[l.A], g.Nodes[l.B]}, Links: []topology.Link{{A: 0, B: 1}}}
		delay := start(t, link, sim.Options{Geo: true}).Walk(0, 1).Delay
		for to := range g.Nodes {
			a, b := n.Walk(l.A, to), n.Walk(l.B, to)
			if a.Outcome != sim.Arrived || (a.Delay-b.Delay).Abs() > delay {
				t.Fatalf("%+v and %+v start %s apart", a, b, delay)
			}
			if len(a.Hops)-1 > n.Distances(l.A)[to] {
				detours++
			}
		}
	}
	if detours == 0 {
		t.Error("no fastest path has extra hops, so this graph shows nothing")
	}
}

func TestMetricCanChangeLive(t *testing.T) {
	g := diamond(2*ms, 90*ms)
	g.Links = append(g.Links, topology.Link{A: 0, B: 3, RoundTrip: 50 * ms})
	n := start(t, g, sim.Options{})
	n.expectPath(0, 1, 3)
	for _, step := range []struct {
		metric routing.Text
		path   []int
	}{{"hops", []int{0, 3}}, {"latency", []int{0, 1, 3}}} {
		for node := range n.Len() {
			if err := n.Configure(node, routing.Settings{"metric": step.metric}); err != nil {
				t.Fatal(err)
			}
		}
		n.settle()
		n.expectPath(step.path...)
	}
}

func TestRestCostsOnlySummaries(t *testing.T) {
	g := generate(t, "grid:5x5", 1)
	n := start(t, g, sim.Options{})
	n.Advance(30 * time.Second) // until all know that they agree
	before := n.Bytes()
	n.Advance(300 * time.Second)
	const summaries, size = 10, 12 + 8 // each way on each link
	if got, want := int(n.Bytes()-before), 2*len(g.Links)*summaries*size; got != want || n.events != 0 {
		t.Errorf("at rest: %d bytes and %d events, want %d and none", got, n.events, want)
	}
}

func TestJitterMovesNothing(t *testing.T) {
	for name, c := range map[string]struct{ low, high time.Duration }{
		"below a millisecond": {20 * time.Microsecond, 1900 * time.Microsecond},
		"within hysteresis":   {270 * ms, 330 * ms},
	} {
		middle, dice := (c.low+c.high)/2, rand.New(rand.NewPCG(1, 1))
		g := diamond(middle, middle)
		n := start(t, g, sim.Options{})
		for i := range 200 {
			l := g.Links[i%len(g.Links)]
			n.SetDelay(l.A, l.B, (c.low+time.Duration(dice.Int64N(int64(c.high-c.low))))/2)
			n.Advance(100 * ms)
		}
		if n.publishes != 0 || n.routeEdits != 0 {
			t.Errorf("jitter %s caused %d records and %d route changes", name, n.publishes, n.routeEdits)
		}
	}
}

func TestRealChangeOfLatencyMovesThePath(t *testing.T) {
	n := start(t, diamond(45*ms, ms), sim.Options{})
	n.expectPath(0, 2, 3)
	n.SetDelay(2, 3, 60*ms)
	n.settle()
	n.expectPath(0, 1, 3)
}

func TestFailoverIsQuick(t *testing.T) {
	n := start(t, diamond(2*ms, 4*ms), sim.Options{})
	n.Cut(1, 3)
	n.Advance(20 * ms)
	n.expectPath(0, 2, 3)
	n.expectPath(3, 2, 0)
}

func TestLinkThatComesStraightBackCausesNoFlood(t *testing.T) {
	n := start(t, diamond(10*ms, 20*ms), sim.Options{})
	n.Cut(1, 3)
	n.SetDelay(1, 3, 5500*time.Microsecond)
	n.Join(1, 3)
	n.settle()
	if n.publishes != 0 || n.routeEdits != 0 {
		t.Errorf("%d records and %d route changes", n.publishes, n.routeEdits)
	}
}

func TestFlappingLinkIsPaced(t *testing.T) {
	n := start(t, diamond(2*ms, 4*ms), sim.Options{})
	for range 500 {
		n.Cut(1, 3)
		n.Advance(7 * ms)
		n.Join(1, 3)
		n.Advance(13 * ms)
	}
	if n.publishes > 2*55 {
		t.Errorf("two nodes published %d records in 10 s", n.publishes)
	}
	n.Cut(1, 3)
	n.Advance(310 * ms)
	n.expectPath(0, 2, 3)
}

func TestLinkNeedsBothEnds(t *testing.T) {
	n := start(t, generate(t, "line:4", 1), sim.Options{})
	n.Publish(1, []byte{1, 0, 3, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 4, 0, 0, 0, 1, 0, 0, 0, 9, 0, 0, 0, 1}) // ids 1, 4 and 9
	n.settle()
	if routes := n.Routes(0); len(routes) != 1 || routes[0].Destination != 2 {
		t.Errorf("node 1 claims links that no other node confirms, and node 0 has the routes %+v", routes)
	}
}

func TestNoLoopWhenEndsDisagreeOnCostAndMetric(t *testing.T) {
	for seed := range uint64(10) {
		g, dice := generate(t, "random:15", seed), rand.New(rand.NewPCG(seed, 1))
		n := start(t, g, sim.Options{Settings: func(node int) routing.Settings {
			return routing.Settings{"metric": []routing.Text{"hops", "latency", "latency"}[node%3]}
		}})
		for range 100 {
			l := g.Links[dice.IntN(len(g.Links))]
			cost := []time.Duration{1, 9 * ms, 12 * ms, 80 * ms, math.MaxInt64}[dice.IntN(5)]
			n.Inject(l.A, routing.CostChanged{Neighbour: n.ID(l.B), Cost: cost})
			n.Advance(10 * ms)
		}
		n.settle()
		for i := range 15 * 15 {
			if trip := n.Walk(i/15, i%15); trip.Outcome != sim.Arrived {
				t.Fatalf("seed %d: %s by %v", seed, trip.Outcome, trip.Hops)
			}
		}
	}
}

func TestDeadNodesDoNotKeepEachOtherAlive(t *testing.T) {
	n := start(t, generate(t, "line:6", 1), sim.Options{Settings: func(node int) routing.Settings {
		return routing.Settings{"forget_after": routing.Duration(time.Duration(20+7*node) * time.Second)}
	}})
	n.Cut(3, 4)
	n.Advance(time.Second)
	if routes, known := len(n.Routes(0)), n.known(0); routes != 3 || known != "6" {
		t.Errorf("a second after the split: %d routes and %s records", routes, known)
	}
	n.Advance(6 * time.Minute)
	n.events = 0
	n.Advance(time.Hour)
	if n.events != 0 || n.known(0) != "4" || n.known(3) != "4" || n.known(5) != "2" {
		t.Errorf("%d events in the last hour, and %s, %s and %s records", n.events, n.known(0), n.known(3), n.known(5))
	}
}

func TestPartitionOfAnyLengthHealsQuickly(t *testing.T) {
	for length := 50 * time.Second; length < 6*time.Minute; length += 5 * time.Second {
		t.Run(strconv.Itoa(int(length.Seconds())), func(t *testing.T) {
			n := start(t, generate(t, "line:7", 1), sim.Options{})
			n.Cut(3, 4)
			n.Advance(25 * time.Second)
			n.Restart(3) // so that it forgets later than the nodes behind it
			n.Advance(length - 25*time.Second)
			n.Join(3, 4)
			n.Advance(500 * ms)
			n.expectPath(0, 1, 2, 3, 4, 5, 6)
			n.expectPath(6, 5, 4, 3, 2, 1, 0)
		})
	}
}

func TestInspectShowsTopologyAndVersions(t *testing.T) {
	n := start(t, generate(t, "line:3", 1), sim.Options{})
	n.Cut(1, 2)
	n.settle()
	got := n.Inspect(0).Tables[1].Rows
	want := [][]string{
		{"{node:1}", "", "this node", "", "", "{node:2}"},
		{"{node:2}", "2", "{node:2}", "1", "10ms", "{node:1}"},
		{"{node:3}", "1", "unreachable", "", "", "{node:2}"},
	}
	if !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("got %q", got)
	}
}
