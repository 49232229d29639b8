package circuit_test

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies/swap"
	"github.com/plait-mesh/plait/strategies/tcup"
)

// onBoth holds each strategy that lays circuits to one promise.
func onBoth(t *testing.T, spec string, o sim.Options, test func(*testing.T, *sim.Network)) {
	t.Helper()
	g, err := topology.Generate(spec, 1)
	if err != nil {
		t.Fatal(err)
	}
	for _, d := range []routing.Definition{tcup.Definition(), swap.Definition()} {
		t.Run(d.Name, func(t *testing.T) {
			n, err := sim.New(g, d, o)
			if err != nil {
				t.Fatal(err)
			}
			if test(t, n); n.Err() != nil {
				t.Error(n.Err())
			}
		})
	}
}

func entries(n *sim.Network) (count int) {
	for i := range n.Len() {
		count += len(n.Routes(i)) + len(n.Labels(i))
	}
	return count
}

func deliver(t *testing.T, n *sim.Network, from, to int, within time.Duration) sim.Trip {
	t.Helper()
	trip := n.Deliver(from, to)
	if trip.Outcome != sim.Arrived || trip.Wait > within {
		t.Fatalf("at %s, from %d to %d: %s after %s, want it within %s", n.Now(), from, to, trip.Outcome, trip.Wait, within)
	}
	return trip
}

var (
	lan        = sim.Options{Delay: 200 * time.Microsecond}
	shortIdles = sim.Options{Settings: func(int) routing.Settings {
		return routing.Settings{"idle_timeout": routing.Duration(5 * time.Second)}
	}}
)

func TestNoEntriesUntilTrafficAsks(t *testing.T) {
	onBoth(t, "line:5", sim.Options{}, func(t *testing.T, n *sim.Network) {
		if n.Advance(time.Minute); entries(n) != 0 {
			t.Fatalf("%d entries with no traffic", entries(n))
		}
		deliver(t, n, 0, 3, time.Second)
		n.Advance(time.Second)
		deliver(t, n, 3, 0, 0)
		if want := 2 + 2*3; entries(n) != want {
			t.Errorf("%d entries, want a route at each end and two labels for each link", entries(n))
		}
	})
}

func TestFirstDemandNeedsNoWarmUp(t *testing.T) {
	onBoth(t, "line:6", lan, func(t *testing.T, n *sim.Network) { deliver(t, n, 0, 5, 30*time.Millisecond) })
}

func TestFailedSearchIsSoonRetried(t *testing.T) {
	watched, gaveUp := lan, false
	watched.Observe = func(node int, _ routing.Event, actions []routing.Action) {
		for _, action := range actions {
			if mark, ok := action.(routing.Unreachable); ok && node == 0 && mark.For > 0 {
				gaveUp = true
			}
		}
	}
	onBoth(t, "line:6", watched, func(t *testing.T, n *sim.Network) {
		n.Cut(2, 3)
		n.Inject(0, routing.Demand{Destination: n.ID(5)})
		for gaveUp = false; !gaveUp && n.Step(); {
			if n.Now() > 2*time.Second {
				t.Fatal("across a split, the search has not failed after 2s")
			}
		}
		n.Join(2, 3)
		n.Advance(200 * time.Millisecond)
		deliver(t, n, 0, 5, 30*time.Millisecond)
	})
}

func TestIdleCircuitGoesAllAlongItsPath(t *testing.T) {
	onBoth(t, "line:6", shortIdles, func(t *testing.T, n *sim.Network) {
		deliver(t, n, 0, 5, time.Second)
		if n.Advance(4900 * time.Millisecond); entries(n) != 2+2*5 {
			t.Fatalf("%d entries just before the timeout", entries(n))
		}
		// The host sees the last use up to a quarter of the timeout late.
		if n.Advance(300*time.Millisecond + 5*time.Second/4); entries(n) != 0 {
			t.Errorf("%d entries just after the timeout", entries(n))
		}
	})
}

func TestUseInEitherDirectionKeepsACircuit(t *testing.T) {
	onBoth(t, "line:5", shortIdles, func(t *testing.T, n *sim.Network) {
		deliver(t, n, 0, 4, time.Second)
		for _, turn := range "aaaaaaabbbbbbbabababaabbaabb" {
			if n.Advance(4900 * time.Millisecond); turn == 'a' {
				deliver(t, n, 0, 4, 0)
			} else {
				deliver(t, n, 4, 0, 0)
			}
		}
	})
}

func TestCrossedCircuitsMakeBeforeTheyBreak(t *testing.T) {
	for seed := range uint64(10) {
		onBoth(t, "ring:8", sim.Options{Seed: seed, Jitter: 8 * time.Millisecond}, func(t *testing.T, n *sim.Network) {
			n.Inject(0, routing.Demand{Destination: n.ID(4)})
			n.Inject(4, routing.Demand{Destination: n.ID(0)})
			routed := map[int]bool{}
			for n.Now() < 4*time.Second && n.Step() {
				for _, from := range []int{0, 4} {
					outcome := n.Walk(from, 4-from).Outcome
					if routed[from] = routed[from] || outcome != sim.NoRoute; routed[from] && outcome != sim.Arrived {
						t.Fatalf("seed %d, at %s: a frame from %d: %s", seed, n.Now(), from, outcome)
					}
				}
			}
			if entries(n) != 2+2*4 {
				t.Errorf("seed %d: %d entries, want those of one circuit", seed, entries(n))
			}
		})
	}
}

func TestTrafficFlowsSoonAfterAnyCut(t *testing.T) {
	onBoth(t, "grid:7x7", sim.Options{Delay: 4 * time.Millisecond}, func(t *testing.T, n *sim.Network) {
		for hop := range 12 {
			path := deliver(t, n, 0, 48, 5*time.Second).Hops
			n.Advance(3 * time.Second)
			n.Cut(path[hop], path[hop+1])
			deadline := n.Now() + 500*time.Millisecond
			for len(n.Routes(0)) > 0 && n.Walk(0, 48).Outcome == sim.Dropped && n.Step() {
				continue
			}
			deliver(t, n, 0, 48, deadline-n.Now())
			if n.Advance(deadline - n.Now()); n.Walk(48, 0).Outcome != sim.Arrived {
				t.Fatalf("no way back 500 ms after a cut at hop %d", hop)
			}
			n.Join(path[hop], path[hop+1])
		}
	})
}

func TestLongestPathIsMaxHops(t *testing.T) {
	onBoth(t, "line:257", lan, func(t *testing.T, n *sim.Network) {
		deliver(t, n, 0, routing.MaxHops, 2*time.Second)
		if trip := n.Deliver(0, routing.MaxHops+1); trip.Outcome != sim.NoRoute {
			t.Errorf("one link too far: %s", trip.Outcome)
		}
	})
}

func TestRestartedNodeDrawsOtherLabels(t *testing.T) {
	onBoth(t, "line:3", lan, func(t *testing.T, n *sim.Network) {
		used := map[routing.Label]bool{}
		for range 5 {
			deliver(t, n, 0, 2, 30*time.Millisecond)
			n.Advance(30 * time.Millisecond) // the packet may have taken the last life's route
			used[n.Routes(0)[0].Label] = true
			n.RestartStrategy(0)
		}
		if len(used) != 5 {
			t.Errorf("five lives used the labels %v", used)
		}
	})
}

func TestFullRelayRefusesUntilItsLimitIsRaised(t *testing.T) {
	onBoth(t, "star:5", lan, func(t *testing.T, n *sim.Network) {
		for _, name := range []string{"max_calls", "max_paths"} {
			if n.Configure(0, routing.Settings{name: routing.Int(2)}) == nil {
				break
			}
		}
		deliver(t, n, 1, 2, time.Second)
		if trip := n.Deliver(1, 3); trip.Outcome != sim.NoRoute {
			t.Fatalf("beyond one neighbour's share: %s", trip.Outcome)
		}
		deliver(t, n, 4, 3, time.Second)
		if err := n.Configure(0, nil); err != nil {
			t.Fatal(err)
		}
		n.Advance(time.Second)
		deliver(t, n, 1, 3, time.Second)
	})
}

// BenchmarkStorm starts 100 nodes at once, each with traffic for all others.
func BenchmarkStorm(b *testing.B) {
	g, err := topology.Generate("random:100", 1)
	if err != nil {
		b.Fatal(err)
	}
	for _, d := range []routing.Definition{tcup.Definition(), swap.Definition()} {
		b.Run(d.Name, func(b *testing.B) {
			for b.Loop() {
				storm(b, g, d)
			}
		})
	}
}

func storm(b *testing.B, g *topology.Graph, d routing.Definition) {
	events := 0
	n, err := sim.New(g, d, sim.Options{Delay: time.Millisecond, Observe: func(int, routing.Event, []routing.Action) { events++ }})
	if err != nil {
		b.Fatal(err)
	}
	for waiting := true; waiting; n.Advance(100 * time.Millisecond) {
		if n.Err() != nil || n.Now() > time.Minute {
			b.Fatalf("unfinished at %s: %v", n.Now(), n.Err())
		}
		waiting = false
		for pair := range n.Len() * n.Len() {
			if from, to := pair/n.Len(), pair%n.Len(); n.Walk(from, to).Outcome != sim.Arrived {
				waiting = true
				n.Inject(from, routing.Demand{Destination: n.ID(to)})
			}
		}
	}
	b.ReportMetric(float64(n.Now().Milliseconds()), "virtual-ms")
	b.ReportMetric(float64(events), "events")
}
