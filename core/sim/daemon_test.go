package sim_test

import (
	"io"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies"
	"github.com/plait-mesh/plait/strategies/gossip"
	"github.com/plait-mesh/plait/strategies/peis"
	"github.com/plait-mesh/plait/strategies/tcup"
)

// triangle has a link from node 0 to node 1, and a way round by node 2.
func triangle(direct topology.Link) *topology.Graph {
	direct.B, direct.RoundTrip = 1, 10*ms
	return &topology.Graph{Nodes: []topology.Node{{ID: "a"}, {ID: "b"}, {ID: "c"}}, Links: []topology.Link{direct, {A: 0, B: 2}, {A: 1, B: 2}}}
}

func TestEveryStrategyMeetsTheSameFaults(t *testing.T) {
	g := generate(t, "random:12")
	for _, s := range []sim.Scenario{sim.Cut, sim.Restart} {
		var first []int
		for _, d := range strategies.BuiltIn() {
			var struck []int
			d.Warmup = 0
			run(t, g, d, s, sim.Options{Seed: 5, Pairs: 30, Observe: func(node int, event routing.Event, _ actions) {
				if down, ok := event.(routing.LinkDown); ok {
					struck = append(struck, node, int(down.Neighbour))
				}
			}})
			if first == nil {
				first = struck
			}
			if len(struck) == 0 || !slices.Equal(struck, first) {
				t.Errorf("in the %s, %s lost the links %v, and the first strategy %v", s, d.Name, struck, first)
			}
		}
	}
}

func TestALoopTowardsALostNodeIsCounted(t *testing.T) {
	// Each node sends all it knows of to its first neighbour that is left.
	d := routing.Definition{Name: "hopeful", New: func() routing.Strategy {
		var neighbours []routing.NodeID
		return &scripted{script: func(self routing.NodeID, event routing.Event) (out actions) {
			switch e := event.(type) {
			case routing.LinkUp:
				neighbours = append(neighbours, e.Neighbour)
			case routing.LinkDown:
				neighbours = slices.DeleteFunc(neighbours, func(id routing.NodeID) bool { return id == e.Neighbour })
			}
			for to := routing.NodeID(1); to <= 4 && len(neighbours) > 0; to++ {
				if slices.Contains(neighbours, to) {
					out = append(out, routing.SetRoute{Destination: to, Via: to})
				} else if to != self {
					out = append(out, routing.SetRoute{Destination: to, Via: neighbours[0]})
				}
			}
			return out
		}}
	}}
	if r := run(t, generate(t, "full:4"), d, sim.Partition, sim.Options{}); r.Reached != 1 || r.Loops != 8 || r.LostLoopMS < 12_000 || r.StaleMS < 12_000 {
		t.Errorf("got %+v", r)
	}
}

func TestPacketsAreLostOnLossyLinks(t *testing.T) {
	r := run(t, generate(t, "line:3"), gossip.Definition(), sim.Steady, sim.Options{Daemon: true, Loss: 0.3})
	if want := (4*0.7 + 2*0.7*0.7) / 6; r.Reached != 1 || math.Abs(r.Delivery-want) > 1e-9 {
		t.Errorf("want a delivery of %v in %+v", want, r)
	}
	g := generate(t, "line:2")
	g.Links[0].LossAB = 0.4
	if r := run(t, g, gossip.Definition(), sim.Steady, sim.Options{Daemon: true}); r.Delivery != 0.8 {
		t.Errorf("with loss one way: %+v", r)
	}
}

func TestAStrategyIsToldOfALinkAsADaemonWould(t *testing.T) {
	g := generate(t, "line:2")
	g.Links[0] = topology.Link{B: 1, RoundTrip: 10 * ms, LossAB: 0.05, Bandwidth: 1e6, Cost: 200 * ms}
	b := newBench(t, g, script(nil).definition(), sim.Options{Daemon: true})
	b.Advance(time.Minute)
	ups, _ := seen[routing.LinkUp](b, 0)
	if want := (routing.Link{RoundTrip: 10 * ms, LossOut: 0.05, Bandwidth: 1e6, Carrier: routing.UDP}); len(ups) != 1 || ups[0].Link != want || ups[0].Cost != 200*ms {
		t.Errorf("got %+v", ups)
	}
	b.SetDelay(0, 1, 50*ms)
	b.Advance(time.Minute)
	if changes, times := seen[routing.CostChanged](b, 0); len(changes) != 1 || changes[0].Cost != 6*100*ms+100*ms+40*ms || times[0] < 70*second {
		t.Errorf("a slower link was reported as %+v at %v", changes, times)
	}
}

func TestAPoorLinkIsUsedOnlyWithoutABetterWay(t *testing.T) {
	for name, direct := range map[string]topology.Link{"backup": {Condition: topology.Backup}, "lossy": {Loss: 0.25}, "costly": {Cost: 90 * ms}} {
		b := newBench(t, triangle(direct), peis.Definition(), sim.Options{Daemon: true}) // which counts hops
		for _, want := range [][]int{{0, 2, 1}, {0, 1}} {
			if err := b.Settle(); err != nil || !slices.Equal(b.Deliver(0, 1).Hops, want) {
				t.Errorf("with a %s link, the path is %v, want %v (%v)", name, b.Walk(0, 1).Hops, want, err)
			}
			b.Cut(0, 2)
		}
	}
}

func TestALoneLinkIsKeptUntilItHasLongBeenSilent(t *testing.T) {
	b := puppets(t, "line:2", sim.Options{Daemon: true})
	b.Advance(time.Minute)
	b.Cut(0, 1)
	b.do(0, routing.Send{To: 2})
	b.Advance(8 * second)
	b.Join(0, 1)
	b.Advance(52 * second)
	if _, times := seen[routing.Message](b, 1); len(times) != 1 || times[0] < 68*second {
		t.Errorf("a message that was sent into a stall came at %v", times)
	}
	b.Cut(0, 1)
	b.Advance(time.Minute)
	if _, times := seen[routing.LinkDown](b, 0); len(times) != 1 || times[0] < 132*second || times[0] > 137*second {
		t.Errorf("an idle link that was cut at 120 s went down at %v", times)
	}
}

func TestEveryStrategyMendsEveryScenarioBetweenDaemons(t *testing.T) {
	g := generate(t, "grid:2x3")
	for _, d := range strategies.BuiltIn() {
		d.Warmup = 0
		for _, s := range sim.Scenarios()[1:] {
			r := run(t, g, d, s, sim.Options{Daemon: true, Pairs: 4})
			if r.Delivery != 1 || r.Loops+r.StaleRoutes > 0 || !r.Settled || r.RepairMS > 6000 || r.OwnIdleBytesPerNodeS < 40 {
				t.Errorf("got %+v", r)
			}
		}
	}
}

func play(t *testing.T, g *topology.Graph, d routing.Definition, s sim.Script) sim.Result {
	t.Helper()
	return run(t, g, d, sim.Scripted, sim.Options{Script: &s})
}

// answered is the share of a flow's pings that had a reply, of those sent in a second.
func answered(r sim.Result, flow, at int) float64 {
	sent, replies, steps := 0, 0, int(1000/r.StepMS)
	for i := at * steps; i < (at+1)*steps; i++ {
		sent, replies = sent+r.Flows[flow].Sent[i], replies+r.Flows[flow].Answered[i]
	}
	return float64(replies) / float64(sent)
}

func TestEachKindOfEvent(t *testing.T) {
	at := func(seconds int, kind sim.EventKind, nodes ...int) sim.Event {
		return sim.Event{At: time.Duration(seconds) * second, Kind: kind, Nodes: nodes}
	}
	lossy, narrow, dies := at(1, sim.DegradeLink, 0, 1), at(1, sim.DegradeLink, 0, 1), at(1, sim.LeaveNode, 1)
	lossy.Loss, narrow.Bandwidth, dies.Silent = 0.3, 76_000, true // half of what the pings need
	for name, c := range map[string]struct {
		events []sim.Event
		want   [3]float64 // in seconds 0, 2 and 6
	}{
		"cut":     {[]sim.Event{at(4, sim.RestoreLink, 1, 0), at(1, sim.CutLink, 0, 1)}, [3]float64{1, 0, 1}},
		"loss":    {[]sim.Event{lossy, at(4, sim.RestoreLink, 0, 1)}, [3]float64{1, 0.49, 1}},
		"narrow":  {[]sim.Event{narrow}, [3]float64{1, 0.45, 0.45}},
		"leave":   {[]sim.Event{at(1, sim.LeaveNode, 1), at(4, sim.JoinNode, 1)}, [3]float64{1, 1, 1}}, // held, and late
		"power":   {[]sim.Event{dies, at(4, sim.JoinNode, 1)}, [3]float64{1, 0, 1}},
		"late":    {[]sim.Event{at(4, sim.JoinNode, 2)}, [3]float64{0, 0, 1}},
		"new":     {[]sim.Event{dies, at(4, sim.JoinNode, 3, 0, 2)}, [3]float64{1, 0, 1}},
		"restart": {[]sim.Event{at(1, sim.RestartNode, 2), at(4, sim.RestartNode, 0)}, [3]float64{1, 1, 1}},
	} {
		r := play(t, generate(t, "line:3"), gossip.Definition(), sim.Script{Length: 8 * second, Newcomers: []string{"d"}, Flows: []sim.Flow{{To: 2}}, Events: c.events})
		for i, s := range []int{0, 2, 6} {
			if got := answered(r, 0, s); math.Abs(got-c.want[i]) > 0.13 {
				t.Errorf("%s: in second %d, %v of the pings were answered, want %v", name, s, got, c.want[i])
			}
		}
		if name == "restart" && r.RepairMS < 50 || name == "loss" && r.RepairMS > 0 || r.RepairMS > 1500 {
			t.Errorf("%s: the longest outage was %v ms", name, r.RepairMS)
		}
	}
}

func TestAnAlternateRepairsBeforeTheStrategyHasHeard(t *testing.T) {
	s := sim.Script{Length: 2 * second, Flows: []sim.Flow{{To: 1}}, Events: []sim.Event{{At: second, Kind: sim.CutLink, Nodes: []int{0, 1}}}}
	with, without := play(t, triangle(topology.Link{}), gossip.Definition(), s), play(t, triangle(topology.Link{}), tcup.Definition(), s)
	if with.RepairMS < 30 || with.RepairMS > 100 || without.RepairMS < 200 {
		t.Errorf("the outage is %v ms with alternates, and %v ms without", with.RepairMS, without.RepairMS)
	}
	if again := play(t, triangle(topology.Link{}), gossip.Definition(), s); !reflect.DeepEqual(with, again) {
		t.Error("the same seed gave another result")
	}
}

func TestARollingSwitchLosesNothingAndEndsTheOldStrategy(t *testing.T) {
	open, old := 0, gossip.Definition()
	old.New = func() routing.Strategy {
		open++
		return struct {
			routing.Strategy
			io.Closer
		}{gossip.Definition().New(), &closing{open: &open}}
	}
	openAtTheEnd := -1
	r := run(t, generate(t, "ring:5"), old, sim.Scripted, sim.Options{
		Progress: func(sim.Progress) { openAtTheEnd = open },
		Script: &sim.Script{Length: 12 * second, Flows: []sim.Flow{{To: 2}}, Events: []sim.Event{
			{At: second, Kind: sim.SwitchStrategy, Strategy: tcup.Definition(), Nodes: []int{0, 3}},
			{At: 5 * second, Kind: sim.SwitchStrategy, Strategy: tcup.Definition()},
		}},
	})
	if r.Delivery != 1 || r.Reached != 1 || openAtTheEnd != 0 {
		t.Errorf("%d of the old strategy still run, after %+v", openAtTheEnd, r)
	}
}

func TestBadScripts(t *testing.T) {
	events := func(e sim.Event) sim.Script { return sim.Script{Length: second, Events: []sim.Event{e}} }
	for want, s := range map[string]sim.Script{
		"must last":       {},
		"the flow":        {Length: second, Flows: []sim.Flow{{To: 1, Rate: math.NaN()}}},
		"pings, and":      {Length: time.Hour, Flows: []sim.Flow{{To: 1, Rate: sim.MaxFlowRate}}},
		"outside":         events(sim.Event{At: time.Minute}),
		"no such kind":    events(sim.Event{}),
		"not among the 3": events(sim.Event{Kind: sim.LeaveNode, Nodes: []int{3}}),
		"names no node":   events(sim.Event{Kind: sim.JoinNode}),
		"ends of a link":  events(sim.Event{Kind: sim.CutLink, Nodes: []int{0, 2}}),
		"the loss":        events(sim.Event{Kind: sim.DegradeLink, Nodes: []int{0, 1}, Loss: 2}),
		"no setting":      events(sim.Event{Kind: sim.SwitchStrategy, Strategy: tcup.Definition(), Settings: routing.Settings{"x": routing.Int(1)}}),
	} {
		if _, err := sim.Run(t.Context(), generate(t, "line:3"), gossip.Definition(), sim.Scripted, sim.Options{Script: &s}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
