package sim_test

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies/gossip"
)

func run(t *testing.T, g *topology.Graph, d routing.Definition, s sim.Scenario, o sim.Options) sim.Result {
	t.Helper()
	r, err := sim.Run(t.Context(), g, d, s, o)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// clockwise sends everything one way round a ring of five, whatever happens.
// Each second it sends 92 bytes, which weigh 100.
func clockwise() routing.Definition {
	return routing.Definition{Name: "clockwise", New: func() routing.Strategy {
		up := false
		return &scripted{script: func(self routing.NodeID, event routing.Event) (out actions) {
			next := self%5 + 1
			switch e := event.(type) {
			case routing.LinkUp:
				if e.Neighbour == next {
					up, out = true, actions{routing.SetTimer{After: second}}
				}
			case routing.LinkDown:
				up = up && e.Neighbour != next
			case routing.TimerFired:
				for id := next; id != self && up; id = id%5 + 1 {
					out = append(out, routing.SetRoute{Destination: id, Via: next})
				}
				if up {
					out = append(out, routing.Send{To: next, Data: make([]byte, 92)}, routing.SetTimer{After: second})
				}
			case routing.Inspect:
				out = actions{routing.Report{Shares: []routing.Share{
					{Name: "odd", Part: uint64(self % 2), Whole: 1}, {Name: "delivery", Whole: 1}, {Name: "untried"},
				}}}
			}
			return out
		}}
	}}
}

func TestFiguresOfAKnownStrategy(t *testing.T) {
	r := run(t, generate(t, "ring:5"), clockwise(), "", sim.Options{})
	if r.ControlBytesPerNode < 1300 || r.ControlBytesPerNode > 1500 {
		t.Errorf("13 s of 100 bytes, and some gossip, came to %v bytes", r.ControlBytesPerNode)
	}
	// One, two, three and four hops are taken, where one, two, two and one would do.
	want := sim.Result{
		Strategy: "clockwise", Scenario: sim.Steady, Reached: 1, Delivery: 1, StretchMean: (1 + 1 + 1.5 + 4) / 4, StretchMax: 4,
		ConvergeMS: 1000, ControlBytesPerNode: r.ControlBytesPerNode, IdleBytesPerNodeS: 100 + 2*20/30.0, EntriesPerNode: 4,
		Pairs: 20, LatencyMS: 12.5, Settled: true, Shares: map[string]float64{"odd": 0.6, "delivery": 0},
	}
	if !reflect.DeepEqual(r, want) {
		t.Errorf("got  %+v\nwant %+v", r, want)
	}

	text, err := json.Marshal(r)
	var object map[string]json.RawMessage
	if err := errors.Join(err, json.Unmarshal(text, &object)); err != nil {
		t.Fatal(err)
	}
	for _, key := range strings.Fields("strategy scenario stretch_mean stretch_max loops converge_ms repair_ms control_bytes_per_node idle_bytes_per_node_s entries_per_node") {
		if object[key] == nil {
			t.Errorf("%s lacks %s", text, key)
		}
	}
	if string(object["odd"]) != "0.6" || string(object["delivery"]) != "1" || object["paths"] != nil {
		t.Errorf("got %s", text)
	}
}

func TestScenariosExposeAStrategyThatNeverAdapts(t *testing.T) {
	ring := generate(t, "ring:5")
	cut := run(t, ring, clockwise(), sim.Cut, sim.Options{Paths: true})
	empty := 0
	for _, p := range cut.Paths {
		if p.Hops != nil && len(p.Hops) == 0 {
			empty++
		} else if p.Hops[0] != p.From || p.Hops[len(p.Hops)-1] != p.To {
			t.Errorf("got the path %+v", p)
		}
	}
	if cut.Delivery != 0.5 || empty != 10 || cut.RepairMS < 40_000 {
		t.Errorf("after a cut: %d empty paths in %+v", empty, cut)
	}
	if r := run(t, ring, clockwise(), sim.Partition, sim.Options{}); r.StaleRoutes != 2*2*3 || r.Delivery != 0.8 {
		t.Errorf("after a partition: %+v", r)
	}
	for _, s := range []sim.Scenario{sim.Restart, sim.Churn} {
		if r := run(t, ring, clockwise(), s, sim.Options{}); r.Delivery != 1 || math.Abs(r.RepairMS-1000) > 20 {
			t.Errorf("routes come a second after a start, but: %+v", r)
		}
	}
}

func TestLoopsAreCounted(t *testing.T) {
	r := run(t, generate(t, "line:3"), script(func(self routing.NodeID, event routing.Event) actions {
		if up, ok := event.(routing.LinkUp); ok && self+up.Neighbour == 3 {
			return actions{routing.SetRoute{Destination: 3, Via: up.Neighbour}}
		}
		return nil
	}).definition(), sim.Steady, sim.Options{})
	if r.Loops != 2 || r.Delivery != 0 || r.StretchMean != 0 {
		t.Errorf("got %+v", r)
	}
}

func TestOnDemandRoutesAreTimedAndMayIdleOut(t *testing.T) {
	d := script(func(_ routing.NodeID, event routing.Event) actions {
		switch e := event.(type) {
		case routing.Demand:
			return actions{routing.SetTimer{Timer: routing.Timer(e.Destination), After: 300 * ms}}
		case routing.TimerFired:
			return actions{routing.SetRoute{Destination: routing.NodeID(e.Timer), Via: routing.NodeID(e.Timer), Idle: ms}}
		case routing.RouteIdle:
			return actions{routing.DropRoute(e)}
		}
		return nil
	}).definition()
	if r := run(t, generate(t, "full:4"), d, sim.Steady, sim.Options{}); r.Delivery != 1 || r.SetupMS != 300 || r.ConvergeMS != 300 {
		t.Errorf("got %+v", r)
	}
}

func TestASlowRouteCostsTheFirstPacketButNotThePair(t *testing.T) {
	d := routing.Definition{Name: "slow", New: func() routing.Strategy {
		asked := false
		return &scripted{script: func(self routing.NodeID, event routing.Event) actions {
			if _, demand := event.(routing.Demand); demand && !asked {
				asked = true
				return actions{routing.SetTimer{After: time.Duration(self) * 4 * second}}
			} else if _, fired := event.(routing.TimerFired); fired {
				return actions{routing.SetRoute{Destination: 3 - self, Via: 3 - self}}
			}
			return nil
		}}
	}}
	if r := run(t, generate(t, "line:2"), d, sim.Steady, sim.Options{}); r.Delivery != 1 || r.SetupMS != 6000 || r.HoldTimeouts != 1 {
		t.Errorf("with routes after 4 s and 8 s: %+v", r)
	}
}

func TestWarmupPassesBeforeMeasuring(t *testing.T) {
	d := script(func(self routing.NodeID, event routing.Event) actions {
		switch event.(type) {
		case routing.Start:
			return actions{routing.SetTimer{After: 20 * time.Minute}}
		case routing.TimerFired:
			return actions{routing.SetRoute{Destination: 3 - self, Via: 3 - self}}
		}
		return nil
	}).definition()
	d.Warmup = 20 * time.Minute
	if r := run(t, generate(t, "line:2"), d, sim.Steady, sim.Options{}); r.Delivery != 1 || !r.Settled {
		t.Errorf("got %+v", r)
	}
}

func TestPairsAreDistinctAndConnected(t *testing.T) {
	g := generate(t, "line:10")
	g.Links = slices.DeleteFunc(g.Links, func(l topology.Link) bool { return l.A == 2 || l.A == 8 }) // 3, 6 and 1 nodes
	for asked, want := range map[int]int{0: 3*2 + 6*5, 7: 7} {
		r := run(t, g, gossip.Definition(), sim.Steady, sim.Options{Pairs: asked, Paths: true})
		distinct := map[[2]string]bool{}
		for _, p := range r.Paths {
			distinct[[2]string{p.From, p.To}] = true
		}
		if r.Pairs != want || len(distinct) != want || r.Delivery != 1 {
			t.Errorf("asked for %d pairs: %d distinct in %+v", asked, len(distinct), r)
		}
	}
	text, err := json.Marshal(run(t, generate(t, "line:1"), gossip.Definition(), sim.Churn, sim.Options{Paths: true}))
	if err != nil || !strings.Contains(string(text), `"paths":[]`) {
		t.Errorf("a lone node gave %s, %v", text, err)
	}
}

func TestSameSeedSameResult(t *testing.T) {
	g := generate(t, "random:20")
	for _, s := range sim.Scenarios() {
		with := func(seed uint64) sim.Result {
			return run(t, g, gossip.Definition(), s, sim.Options{Seed: seed, Loss: 0.05, Jitter: ms, Pairs: 50, Paths: true})
		}
		if first := with(1); !reflect.DeepEqual(first, with(1)) || reflect.DeepEqual(first, with(2)) || first.Delivery != 1 {
			t.Errorf("%s: the result does not follow from the seed, or is bad: %+v", s, first)
		}
	}
}

func onLinkUp(f func(routing.NodeID) actions) script {
	return func(_ routing.NodeID, event routing.Event) actions {
		if up, ok := event.(routing.LinkUp); ok {
			return f(up.Neighbour)
		}
		return nil
	}
}

func TestFaultsNameNodeAndEvent(t *testing.T) {
	many := func(count int, f func(i int) routing.Action) script {
		return onLinkUp(func(routing.NodeID) (out actions) {
			for i := range count {
				out = append(out, f(i))
			}
			return out
		})
	}
	g := &topology.Graph{Nodes: []topology.Node{{ID: "left"}, {ID: "right"}}, Links: []topology.Link{{A: 0, B: 1}}}
	for want, s := range map[string]script{
		"panic: oh no":             onLinkUp(func(routing.NodeID) actions { panic("oh no") }),
		"9 is not a neighbour":     many(1, func(int) routing.Action { return routing.Send{To: 9} }),
		"floods actions":           many(routing.MaxActions+1, func(int) routing.Action { return routing.CancelTimer{} }),
		"than 65536 timers":        many(routing.MaxTimers+1, func(i int) routing.Action { return routing.SetTimer{Timer: routing.Timer(i)} }),
		"than 65536 routes":        many(routing.MaxRoutes+1, func(i int) routing.Action { return routing.SetRoute{Destination: routing.NodeID(i + 2), Via: 2} }),
		"than 131072 labels":       many(routing.MaxLabels+1, func(i int) routing.Action { return routing.SetLabel{From: 2, In: routing.Label(i + 1)} }),
		"destinations unreachable": many(routing.MaxRoutes+1, func(i int) routing.Action { return routing.Unreachable{Destination: routing.NodeID(i + 2), For: 1} }),
	} {
		_, err := sim.Run(t.Context(), g, s.definition(), sim.Steady, sim.Options{})
		fault, ok := errors.AsType[*sim.Fault](err)
		if !ok || fault.Node != "left" || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "LinkUp") {
			t.Errorf("got %v, want a fault with %q", err, want)
		}
	}
}

func TestFloodsEndWithAnError(t *testing.T) {
	echo := func(copies int, data []byte) script {
		return func(_ routing.NodeID, event routing.Event) actions {
			var to routing.NodeID
			switch e := event.(type) {
			case routing.LinkUp:
				to = e.Neighbour
			case routing.Message:
				to = e.From
			default:
				return nil
			}
			return slices.Repeat(actions{routing.Send{To: to, Data: data}}, copies)
		}
	}
	for want, c := range map[string]struct {
		script
		sim.Options
	}{
		"sets itself again":    {func(routing.NodeID, routing.Event) actions { return actions{routing.SetTimer{}} }, sim.Options{}},
		"passed on for ever":   {echo(1, nil), sim.Options{Delay: 1}},
		"fallen 16 MiB behind": {echo(2, make([]byte, 10_000)), sim.Options{}},
		"its 100 events":       {echo(1, nil), sim.Options{MaxEvents: 100}},
	} {
		_, err := sim.Run(t.Context(), generate(t, "full:3"), c.definition(), sim.Steady, c.Options)
		if !errors.Is(err, sim.ErrFlood) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a flood with %q", err, want)
		}
	}
}

func TestRestlessTablesAreMeasuredAnyway(t *testing.T) {
	var label routing.Label
	d := script(func(self routing.NodeID, event routing.Event) actions {
		label++
		if _, fired := event.(routing.TimerFired); fired {
			return actions{routing.SetLabel{From: 3 - self, In: label}, routing.SetTimer{After: 5 * second}}
		}
		return actions{routing.SetTimer{After: second}}
	}).definition()
	for _, s := range []sim.Scenario{sim.Steady, sim.Restart} {
		if r := run(t, generate(t, "line:2"), d, s, sim.Options{}); r.Settled {
			t.Errorf("got %+v", r)
		}
	}
}

func TestProgressAndCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var phases []string
	_, err := sim.Run(ctx, generate(t, "ring:9"), gossip.Definition(), sim.Partition, sim.Options{Progress: func(p sim.Progress) {
		if phases = append(phases, p.Phase); p.Phase == "repairing" {
			cancel()
		}
	}})
	if want := []string{"converging", "at rest", "sending packets", "repairing"}; !errors.Is(err, context.Canceled) || !slices.Equal(phases, want) {
		t.Errorf("got %v after %q", err, phases)
	}
}

func TestPairsThatACutPartsAreNotJudged(t *testing.T) {
	g, _ := topology.Generate("line:3", 1)
	if r := run(t, g, gossip.Definition(), sim.Cut, sim.Options{}); r.Delivery != 1 || r.StretchMean != 1 {
		t.Errorf("got %+v", r)
	}
}
