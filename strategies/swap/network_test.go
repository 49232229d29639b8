package swap

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func graph(t *testing.T, name string) *topology.Graph {
	t.Helper()
	if strings.Contains(name, ":") {
		return must(topology.Generate(name, 1))
	}
	if folder := os.Getenv("PLAIT_TOPOLOGIES"); folder != "" {
		return must(topology.Read(name, bytes.NewReader(must(os.ReadFile(filepath.Join(folder, name))))))
	}
	t.Skipf("PLAIT_TOPOLOGIES names no folder to read %s from", name)
	return nil
}

// network gives a test the running strategies, by id.
type network struct {
	*sim.Network
	nodes map[routing.NodeID]*node
}

type spy struct {
	node
	nodes map[routing.NodeID]*node
}

func (s *spy) Handle(now time.Duration, e routing.Event) []routing.Action {
	if start, ok := e.(routing.Start); ok {
		s.nodes[start.Self] = &s.node
	}
	return s.node.Handle(now, e)
}

func newNetwork(t *testing.T, name string, o sim.Options) network {
	d, nodes := Definition(), map[routing.NodeID]*node{}
	d.New = func() routing.Strategy { return &spy{nodes: nodes} }
	n := network{must(sim.New(graph(t, name), d, o)), nodes}
	t.Cleanup(func() {
		if n.Err() != nil {
			t.Error(n.Err())
		}
	})
	return n
}

func (n network) energyPerLink() float64 {
	sum, links := 0.0, 0
	for _, x := range n.nodes {
		sum, links = sum+energy(x.location, x.location, x.neighbourLocations()), links+len(x.links)
	}
	return sum / float64(links)
}

// findAll fails unless each node finds the one that is offset further on.
func (n network) findAll(t *testing.T, offset int) {
	t.Helper()
	for from := range n.Len() {
		to := (from + offset) % n.Len()
		if trip := n.Deliver(from, to); trip.Outcome != sim.Arrived || n.nodes[n.ID(from)].searcher.floods > 0 {
			t.Fatalf("from %d to %d: %s, with %v", from, to, trip.Outcome, n.Inspect(from).Facts)
		}
	}
}

func TestEnergyFallsUnderBothRules(t *testing.T) {
	for _, rule := range []routing.Text{ruleSandberg, ruleMutual} {
		n := newNetwork(t, "grid:6x6", sim.Options{Settings: func(int) routing.Settings { return routing.Settings{"rule": rule} }})
		n.Advance(100 * time.Millisecond)
		before := n.energyPerLink()
		if n.Advance(time.Minute); n.energyPerLink() > before-0.3 {
			t.Errorf("%s: from %.2f to %.2f for each link", rule, before, n.energyPerLink())
		}
	}
}

func TestNoLocationStaysDuplicated(t *testing.T) {
	hasty := routing.Settings{"interval": routing.Duration(50 * time.Millisecond)}
	n := newNetwork(t, "grid:4x4", sim.Options{Jitter: 10 * time.Millisecond, Settings: func(int) routing.Settings { return hasty }})
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 100 {
		n.Advance(70 * time.Millisecond)
		a := random.IntN(n.Len())
		b := n.Neighbours(a)[0]
		n.Cut(a, b)
		if n.Join(a, b); i%10 == 0 {
			n.Restart(a)
		}
	}
	swaps := uint64(0)
	for _, x := range n.nodes {
		x.settings.interval, x.swapper.interval = time.Hour, time.Hour
		swaps += x.swapper.swaps
	}
	n.Advance(time.Minute)
	holders := map[location]routing.NodeID{}
	for id, x := range n.nodes {
		if other, taken := holders[x.location]; taken || x.swapper.pledge != nil || swaps < 20 {
			t.Errorf("after %d swaps, node %d shares with %d, and has the pledge %+v", swaps, id, other, x.swapper.pledge)
		}
		holders[x.location] = id
	}
}

func TestLookupsWorkWithHalfTheNodesAsRelays(t *testing.T) {
	fromDHT := 0 // answers by a node that is not next to the target

	n := newNetwork(t, "grid:6x6", sim.Options{
		Settings: func(node int) routing.Settings { return routing.Settings{"relay": routing.Bool(node%2 == 0)} },
		Observe: func(_ int, e routing.Event, _ []routing.Action) {
			if m, ok := e.(routing.Message); ok && kind(m.Data[1]) == kindFound {
				answer := must(decode(m.Data)).(*found)
				if len(answer.sketch) == 0 && answer.sighting.age > 0 {
					fromDHT++
				}
			}
		},
	})
	n.Advance(time.Minute)
	n.findAll(t, 15)
	for node := 0; node < n.Len(); node += 2 {
		if rows := n.nodes[n.ID(node)].dhtTable().Rows; len(rows) > 0 {
			t.Errorf("relay %d holds %v", node, rows)
		}
	}
	if fromDHT == 0 {
		t.Error("no lookup was answered from an entry")
	}
}

func TestStaleLocationsAndLostHoldersHideNobody(t *testing.T) {
	n := newNetwork(t, "random:30", sim.Options{})
	n.Advance(30 * time.Second)
	for _, x := range n.nodes {
		for other := range n.Len() {
			x.dht.put(x.now, n.ID(other), sighting{known: true, location: keyOf(n.ID(other))}, true, x.self)
		}
	}
	n.findAll(t, 7)
	for node := range n.Len() {
		if err := n.Configure(node, routing.Settings{"relay": routing.Bool(true)}); err != nil {
			t.Fatal(err)
		}
	}
	n.findAll(t, 11)
}

func TestPinnedPathSurvivesLaterSwaps(t *testing.T) {
	n := newNetwork(t, "grid:4x4", sim.Options{})
	n.Deliver(0, 15)
	label, was := n.Routes(0)[0].Label, n.nodes[16].location
	for range 60 {
		if n.Advance(time.Second); n.Deliver(0, 15).Wait > 0 || n.Routes(0)[0].Label != label {
			t.Fatalf("the path changed at %s", n.Now())
		}
	}
	if n.nodes[16].location == was {
		t.Error("the destination never moved")
	}
}

func run(t *testing.T, name string, pairs int) sim.Result {
	t.Helper()
	r := must(sim.Run(t.Context(), graph(t, name), Definition(), sim.Steady, sim.Options{Seed: 1, Pairs: pairs}))
	t.Logf("%s: delivery %v, stretch %.2f, %v", name, r.Delivery, r.StretchMean, r.Shares)
	if r.Delivery != 1 {
		t.Error("packets were lost")
	}
	return r
}

func TestGreedyRoutingAloneArrivesInALargeSmallWorld(t *testing.T) {
	if os.Getenv("PLAIT_SWEEP") != "full" {
		t.Skip("slow; set PLAIT_SWEEP=full")
	}
	if r := run(t, "smallworld:1000", 0); r.Shares["greedy_delivery"] < 0.9 {
		t.Error("fewer than 90% of the searches were greedy")
	}
}

func TestSwappingIsWhatMakesGreedyRoutingArrive(t *testing.T) {
	// A small smallworld is close to a full mesh, where any locations would do.
	g := graph(t, "ring:64")
	for a := range g.Nodes {
		for _, span := range []int{2, 3, 5, 8, 13} {
			b := (a + span) % len(g.Nodes)
			g.Links = append(g.Links, topology.Link{A: min(a, b), B: max(a, b)})
		}
	}
	greedy := func(interval time.Duration) float64 {
		d := Definition()
		d.Warmup = 0
		o := sim.Options{Seed: 1, Pairs: 200, Settings: func(int) routing.Settings { return routing.Settings{"interval": routing.Duration(interval)} }}
		return must(sim.Run(t.Context(), g, d, sim.Steady, o)).Shares["greedy_delivery"]
	}
	slow, fast := greedy(time.Minute), greedy(100*time.Millisecond)
	if t.Logf("%.2f before swapping, %.2f after", slow, fast); slow > 0.7 || fast < 0.9 {
		t.Fail()
	}
}

func TestStretchOnRealNetworks(t *testing.T) {
	for name, most := range map[string]float64{"Geant2012.graphml": 1.5, "Cogentco.graphml": 2.5} {
		t.Run(name, func(t *testing.T) {
			if r := run(t, name, 100); r.StretchMean > most || r.Shares["flooded_searches"] > 0 {
				t.Errorf("want a stretch of at most %v, with no floods", most)
			}
		})
	}
}
