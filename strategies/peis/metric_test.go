package peis

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
)

var byCost = routing.Settings{"metric": routing.Text(metricCost)}

func setCost(net *sim.Network, a, b int, c time.Duration) {
	net.Inject(a, routing.CostChanged{Neighbour: net.ID(b), Cost: c})
	net.Inject(b, routing.CostChanged{Neighbour: net.ID(a), Cost: c})
}

func TestByCostRoutesLeaveAQuickDearLinkAndReturn(t *testing.T) {
	drops := 0
	net := simulate(t, generate(t, "ring:6", 1), sim.Options{
		Settings: func(int) routing.Settings { return byCost },
		Observe: func(_ int, _ routing.Event, actions []routing.Action) {
			for _, action := range actions {
				if _, dropped := action.(routing.DropRoute); dropped {
					drops++
				}
			}
		},
	})
	want := func(path ...int) {
		t.Helper()
		if net.Advance(time.Second); !slices.Equal(net.Walk(0, 1).Hops, path) || drops > 0 {
			t.Fatalf("the path is %v after %d dropped routes, want %v", net.Walk(0, 1).Hops, drops, path)
		}
	}
	want(0, 1)
	setCost(net, 0, 1, 54*time.Millisecond) // beside 50 ms
	want(0, 1)
	setCost(net, 0, 1, 5*time.Minute)
	want(0, 5, 4, 3, 2, 1)
	setCost(net, 3, 4, 7*time.Minute)
	want(0, 1)
	setCost(net, 3, 4, time.Minute)
	want(0, 5, 4, 3, 2, 1)

	for _, step := range []struct {
		settings routing.Settings
		path     []int
	}{{nil, []int{0, 1}}, {byCost, []int{0, 5, 4, 3, 2, 1}}} {
		if err := net.Configure(3, step.settings); err != nil {
			t.Fatal(err)
		}
		want(step.path...)
	}
}

func TestAnyMixOfMetricsNeverLoopsAndComesToRest(t *testing.T) {
	for seed := range uint64(40) {
		var net *sim.Network
		g, random := generate(t, "random:14", seed), rand.New(rand.NewPCG(seed, 0))
		mixed, updates := seed%2 == 0, 0
		settings := func(int) routing.Settings {
			if mixed && random.IntN(3) == 0 {
				return nil
			}
			return byCost
		}
		observe := func(node int, _ routing.Event, actions []routing.Action) {
			for _, action := range actions {
				switch a := action.(type) {
				case routing.SetRoute:
					if trip := net.Walk(node, net.Index(a.Destination)); trip.Outcome == sim.Looped && (!mixed || allLive(net, trip.Hops, a.Destination)) {
						t.Fatalf("seed %d at %s: loop %v", seed, net.Now(), trip.Hops)
					}
				case routing.Send:
					if m, _ := decode(a.Data, net.ID(node), nil); m.kind != kindDigest {
						updates++
					}
				}
			}
		}
		net = simulate(t, g, sim.Options{Seed: seed, Jitter: 40 * time.Millisecond, Observe: observe, Settings: settings})
		costs := map[[2]int]time.Duration{}
		draw := func(a, b int) {
			if slices.Contains(net.Neighbours(a), b) {
				c := time.Millisecond << random.IntN(19)
				costs[[2]int{a, b}], costs[[2]int{b, a}] = c, c
				setCost(net, a, b, c)
			}
		}
		for range 40 {
			net.Advance(time.Duration(random.IntN(150)) * time.Millisecond)
			switch l := g.Links[random.IntN(len(g.Links))]; random.IntN(8) {
			case 0:
				net.Restart(l.A)
			case 1:
				net.Join(l.A, l.B)
			case 2:
				net.Cut(l.A, l.B)
			case 3:
				if err := net.Configure(l.A, settings(l.A)); err != nil {
					t.Fatal(err)
				}
			default:
				draw(l.A, l.B)
			}
		}
		for _, l := range g.Links {
			draw(l.A, l.B)
		}
		net.Advance(8 * time.Second)
		updates = 0
		if net.Advance(30 * time.Second); updates > 0 {
			t.Errorf("seed %d: %d messages other than digests at rest", seed, updates)
		}
		wantNoClearlyCheaperHop(t, net, costs, mixed)
	}
}

// allLive reports whether no node on a way forwards by a route that it has dropped.
// A node that routes by hops does not wait for those to lapse after a restart.
func allLive(net *sim.Network, way []int, to routing.NodeID) bool {
	return !slices.ContainsFunc(way, func(node int) bool {
		return !slices.ContainsFunc(net.Routes(node), func(r routing.SetRoute) bool { return r.Destination == to })
	})
}

// wantNoClearlyCheaperHop checks that all paths work and, if every node routes by
// cost, that none has a neighbour with a clearly cheaper one.
func wantNoClearlyCheaperHop(t *testing.T, net *sim.Network, costs map[[2]int]time.Duration, mixed bool) {
	t.Helper()
	pathCost := func(from, to int) (sum time.Duration) {
		trip := net.Walk(from, to)
		if trip.Outcome != sim.Arrived {
			t.Fatalf("%d to %d: %v by %v", from, to, trip.Outcome, trip.Hops)
		}
		for i := 1; i < len(trip.Hops); i++ {
			sum += costs[[2]int(trip.Hops[i-1:])]
		}
		return sum
	}
	for from := range net.Len() {
		for to, hops := range net.Distances(from) {
			if hops <= 0 {
				continue
			}
			for _, via := range net.Neighbours(from) {
				if is, could := pathCost(from, to), costs[[2]int{from, via}]+pathCost(via, to); !mixed && could < is*7/8 {
					t.Fatalf("%d to %d costs %v, and would cost %v by %d", from, to, is, could, via)
				}
			}
		}
	}
}

func TestOnlyANeighbourThatAsksGetsCosts(t *testing.T) {
	b := newBench(t, 1, 2, 3)
	b.event(routing.SettingsChanged{Settings: with(byCost)})
	b.wantSent(2, kindRequest, entry{host: 1})
	b.tell(3, kindRequest, entry{host: 3})
	b.flush()
	b.tell(2, kindUpdate, entry{host: 2})
	if sent := b.flush(); sent[2][0].costs || sent[3][0].entries[0] != (entry{2, 0, 1, 1}) {
		t.Errorf("sent %+v", sent)
	}
}

func TestACostThatChangesNothingCausesNoWork(t *testing.T) {
	b := newBench(t, 1, 2)
	b.tell(2, kindUpdate, entry{host: 2})
	b.flush()
	if actions := b.Handle(0, routing.CostChanged{Neighbour: 2, Cost: time.Minute}); len(actions) > 0 {
		t.Errorf("by hops: %v", actions)
	}
	b.event(routing.SettingsChanged{Settings: with(byCost)})
	b.flush()
	if actions := b.Handle(0, routing.CostChanged{Neighbour: 2, Cost: time.Minute, Link: routing.Link{LossIn: 0.01}}); len(actions) > 0 {
		t.Errorf("by cost: %v", actions)
	}
}

func with(changes routing.Settings) routing.Settings {
	settings := Definition().Defaults()
	maps.Copy(settings, changes)
	return settings
}
