package prediction

import (
	"fmt"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies"
	"github.com/plait-mesh/plait/strategies/tcup"
)

// graphOf takes links as their two ends and a round trip in milliseconds.
func graphOf(links ...[3]int) *topology.Graph {
	g := &topology.Graph{}
	for _, l := range links {
		for len(g.Nodes) <= l[1] {
			g.Nodes = append(g.Nodes, topology.Node{ID: fmt.Sprint(len(g.Nodes))})
		}
		g.Links = append(g.Links, topology.Link{A: l[0], B: l[1], RoundTrip: time.Duration(l[2]) * ms})
	}
	return g
}

func flows(pairs ...[2]int) (list []sim.Flow) {
	for _, p := range pairs {
		list = append(list, sim.Flow{From: p[0], To: p[1]})
	}
	return list
}

func ring() *topology.Graph {
	return graphOf([3]int{0, 1, 10}, [3]int{1, 2, 10}, [3]int{2, 3, 10}, [3]int{3, 4, 10}, [3]int{4, 5, 10}, [3]int{5, 6, 10}, [3]int{0, 6, 10})
}

func grid() *topology.Graph {
	return graphOf([3]int{0, 1, 2}, [3]int{1, 2, 3}, [3]int{3, 4, 5}, [3]int{4, 5, 2}, [3]int{6, 7, 4}, [3]int{7, 8, 7},
		[3]int{0, 3, 6}, [3]int{3, 6, 3}, [3]int{1, 4, 2}, [3]int{4, 7, 4}, [3]int{2, 5, 8}, [3]int{5, 8, 3})
}

// continents is two triangles with a line between them, a dear one, and a narrow backup.
func continents() *topology.Graph {
	g := graphOf([3]int{0, 1, 8}, [3]int{0, 2, 14}, [3]int{1, 2, 12}, [3]int{3, 4, 10}, [3]int{3, 5, 18}, [3]int{4, 5, 16},
		[3]int{0, 3, 70}, [3]int{1, 4, 80}, [3]int{2, 5, 110})
	g.Links[7].Cost = 200 * ms
	g.Links[8].Condition, g.Links[8].Bandwidth = topology.Backup, 2_000_000
	return g
}

func after(flows []sim.Flow, events ...sim.Event) *sim.Script {
	for i := range events {
		events[i].At += time.Second
	}
	return &sim.Script{Length: events[len(events)-1].At + 5*time.Second, Flows: flows, Events: events}
}

func event(kind sim.EventKind, nodes ...int) sim.Event { return sim.Event{Kind: kind, Nodes: nodes} }

func later(d time.Duration, e sim.Event) sim.Event {
	e.At = d
	return e
}

var (
	ringFlows      = flows([2]int{0, 2}, [2]int{6, 3}, [2]int{5, 2})
	gridFlows      = flows([2]int{0, 4}, [2]int{0, 2}, [2]int{3, 2})
	continentFlows = flows([2]int{1, 5}, [2]int{2, 4})
)

func TestRepairAndBytesAreWithinAQuarterOfWholeNodes(t *testing.T) {
	worlds := map[string]world{
		"ring, a cut":            {ring(), after(ringFlows, event(sim.CutLink, 1, 2))},
		"grid, a relay dies":     {grid(), after(gridFlows, sim.Event{Kind: sim.LeaveNode, Nodes: []int{1}, Silent: true})},
		"continents, a cut":      {continents(), after(continentFlows, event(sim.CutLink, 0, 3))},
		"ring, a relay restarts": {ring(), after(ringFlows, event(sim.RestartNode, 1))},
		"grid, an alternate":     {grid(), after(flows([2]int{4, 8}, [2]int{4, 7}), event(sim.CutLink, 4, 5))},
	}
	if os.Getenv("PLAIT_SWEEP") == "full" {
		worlds["continents, down to the backup"] = world{continents(), after(continentFlows, event(sim.CutLink, 0, 3), later(3*time.Second, event(sim.CutLink, 1, 4)))}
		worlds["ring, a link flaps"] = world{ring(), after(ringFlows, event(sim.CutLink, 1, 2), later(3*time.Second, event(sim.RestoreLink, 1, 2)),
			later(6*time.Second, event(sim.CutLink, 1, 2)), later(25*time.Second, event(sim.RestoreLink, 1, 2)))}
		worlds["grid, a switch"] = world{grid(), after(gridFlows, sim.Event{Kind: sim.SwitchStrategy, Strategy: tcup.Definition()})}
	}
	for name, w := range worlds {
		t.Run(name, func(t *testing.T) { w.compare(t, repairMS, idleBytes, faultBytes) })
	}
}

func TestAsManyPingsAreLostOnLossyLinksAsAmongWholeNodes(t *testing.T) {
	g := ring()
	for i := range g.Links {
		g.Links[i].Loss = 0.05
	}
	world{g, &sim.Script{Length: 5 * time.Second, Flows: ringFlows}}.compare(t, lostShare)
}

// compare goes by means. Both sides have their luck, so while a figure is off it takes more runs.
func (w world) compare(t *testing.T, wanted ...figure) {
	t.Helper()
	const mostRuns = 40
	for _, d := range strategies.BuiltIn() {
		t.Run(d.Name, func(t *testing.T) {
			t.Parallel()
			simulated, live, runs := figures{}, figures{}, 0.0
			isOff := func(f figure) bool {
				allowed := live[f] / 4
				if f == repairMS {
					allowed = max(allowed, float64(pingEvery/ms)) // pings can tell no less
				}
				return math.Abs(simulated[f]-live[f]) > allowed
			}
			for runs == 0 || runs < mostRuns && slices.ContainsFunc(wanted, isOff) {
				runs++
				one, other := w.simulate(t, d, uint64(runs)), w.live(t, d, uint64(runs))
				for _, f := range wanted {
					simulated[f] += (one[f] - simulated[f]) / runs
					live[f] += (other[f] - live[f]) / runs
				}
			}
			for _, f := range wanted {
				if t.Logf("%.4g %s, and live %.4g: %.2f times, in %v runs", simulated[f], f, live[f], simulated[f]/live[f], runs); isOff(f) {
					t.Errorf("the %s are off by more than a quarter", f)
				}
			}
		})
	}
}
