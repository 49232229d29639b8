package circuit_test

import (
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
)

// talk keeps a circuit in use both ways, and fails if a frame would be lost after any event.
func talk(t *testing.T, n *sim.Network, a, b int, length time.Duration) {
	t.Helper()
	for end := n.Now() + length; n.Now() < end; {
		deliver(t, n, a, b, 0)
		deliver(t, n, b, a, 0)
		for next := n.Now() + time.Second; n.Now() < next && n.Step(); {
			if out, back := n.Walk(a, b), n.Walk(b, a); out.Outcome != sim.Arrived || back.Outcome != sim.Arrived {
				t.Fatalf("at %s: %s by %v, and back %s by %v", n.Now(), out.Outcome, out.Hops, back.Outcome, back.Hops)
			}
		}
	}
}

var longIdles = func(int) routing.Settings { return routing.Settings{"idle_timeout": routing.Duration(time.Hour)} }

func TestCircuitReturnsWhereverTheLinkIs(t *testing.T) {
	for link := range 3 {
		for _, ends := range [][2]int{{0, 3}, {3, 0}} {
			for _, brokeIt := range []bool{false, true} {
				o := sim.Options{Seed: uint64(link), Jitter: time.Millisecond, Settings: longIdles}
				onBoth(t, "ring:8", o, func(t *testing.T, n *sim.Network) {
					within := 125 * time.Second
					if brokeIt {
						n.Cut(5, 6) // or swap may start on the longer path
						deliver(t, n, ends[0], ends[1], time.Second)
						n.Join(5, 6)
						n.Advance(30 * time.Second)
						within = 10 * time.Second
					}
					n.Cut(link, link+1)
					n.Advance(100 * time.Millisecond)
					deliver(t, n, ends[0], ends[1], time.Second)
					n.Advance(3 * time.Second)
					n.Join(link, link+1)
					talk(t, n, 0, 3, within)
					n.Advance(2 * time.Second)
					if out, back := n.Walk(0, 3).Hops, n.Walk(3, 0).Hops; len(out) != 4 || len(back) != 4 || entries(n) != 2+2*3 {
						t.Errorf("link %d, from %d: by %v and %v, with %d entries", link, ends[0], out, back, entries(n))
					}
				})
			}
		}
	}
}

func TestCircuitMovesToANewDirectLinkHoweverQuickTheOthers(t *testing.T) {
	onBoth(t, "ring:3", lan, func(t *testing.T, n *sim.Network) {
		n.Cut(0, 1)
		deliver(t, n, 0, 1, time.Second)
		n.Advance(time.Second)
		n.Join(0, 1)
		if talk(t, n, 0, 1, 2*time.Second); len(n.Walk(1, 0).Hops) != 2 {
			t.Errorf("the path is %v", n.Walk(1, 0).Hops)
		}
	})
}

func TestFlappingLinkMovesNoCircuitToALikePathAndCausesFewReviews(t *testing.T) {
	var self routing.NodeID
	var moves, floods int
	o := sim.Options{Jitter: 500 * time.Microsecond, Settings: longIdles, Observe: func(node int, event routing.Event, actions []routing.Action) {
		timer, _ := event.(routing.TimerFired)
		for _, action := range actions {
			if route, ok := action.(routing.SetRoute); ok && route.Destination == self {
				moves++
			}
		}
		sends := slices.ContainsFunc(actions, func(a routing.Action) bool { _, ok := a.(routing.Send); return ok })
		if node == 0 && timer.Timer >= 1<<63 && sends {
			floods++
		}
	}}
	onBoth(t, "ring:6", o, func(t *testing.T, n *sim.Network) {
		other := 6 - deliver(t, n, 0, 3, time.Second).Hops[1]
		n.Advance(3 * time.Second)
		self, moves, floods = n.ID(0), 0, 0
		for range 100 {
			n.Cut(0, other)
			n.Join(0, other)
			talk(t, n, 0, 3, 3*time.Second)
		}
		if t.Logf("%d reviews in %s", floods, n.Now()); moves > 0 || floods == 0 || floods > 5+int(n.Now()/(2*time.Minute)) {
			t.Errorf("%d moves and %d reviews", moves, floods)
		}
	})
}
