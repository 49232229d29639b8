package strategy_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
)

// cue is when node 1's script acts, by when two nodes have long had their link.
const cue = 20 * time.Second

// cued has two nodes route to each other, with a label that neither knows. Node 1
// does so only in its first life and if routed is set, and acts at the cue.
func cued(routed bool, act func() actions) routing.Definition {
	var lives atomic.Int64
	return scripted(func(self routing.NodeID) script {
		first := self == 1 && lives.Add(1) == 1
		return func(_ time.Duration, event routing.Event) actions {
			switch e := event.(type) {
			case routing.Start:
				if first {
					return actions{routing.SetTimer{After: cue}}
				}
			case routing.LinkUp:
				if self == 2 || first && routed {
					return actions{routing.SetRoute{Destination: e.Neighbour, Via: e.Neighbour, Label: 7}}
				}
			case routing.TimerFired:
				return act()
			}
			return nil
		}
	})
}

func startPair(l *vlab.Lab, d routing.Definition) (a, b *vlab.Node) {
	nodes := l.Line("a", "b")
	install(nodes, d)
	l.Start(nodes...)
	return nodes[0], nodes[1]
}

func TestALabelledFrameIsTakenAtItsDestinationInBoth(t *testing.T) {
	if trip := simulate(t, "line", 2, cued(true, nil)).Deliver(0, 1); trip.Outcome != sim.Arrived {
		t.Errorf("in the simulator: %+v", trip)
	}
	vlab.Run(t, func(l *vlab.Lab) {
		a, b := startPair(l, cued(true, nil))
		a.Reach(b.IPv4)
	})
}

func TestAStaleRouteForwardsAsLongInBoth(t *testing.T) {
	drop := func() actions { return actions{routing.DropRoute{Destination: 2}} }
	for name, c := range map[string]struct {
		onNode, simulated func() actions
		restart           bool
		lasts             time.Duration
	}{
		"dropped":   {drop, drop, false, time.Second},
		"restarted": {func() actions { panic("on cue") }, func() actions { return nil }, true, 10 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			n := simulate(t, "line", 2, cued(true, c.simulated))
			if n.Advance(cue); c.restart {
				n.RestartStrategy(0)
			}
			if routes := n.Routes(0); len(routes) > 0 {
				t.Errorf("the strategy is said to stand by %v", routes)
			}
			for n.Walk(0, 1).Outcome == sim.Arrived && n.Now() < 2*cue {
				n.Step()
			}
			expectNear(t, "the route's time in the simulator", n.Now()-cue, c.lasts, 0)

			vlab.Run(t, func(l *vlab.Lab) {
				l.ActorsMayFail = c.restart
				a, b := startPair(l, cued(true, c.onNode))
				a.Reach(b.IPv4)
				time.Sleep(cue - l.Now())
				for a.Ping(b.IPv4, 100, 100*time.Millisecond) && l.Now() < 2*cue {
					time.Sleep(20 * time.Millisecond)
				}
				expectNear(l, "the route's time", l.Now()-100*time.Millisecond-cue, c.lasts, 60*time.Millisecond)
			})
		})
	}
}

func TestAPacketIsHeldAsLongInBoth(t *testing.T) {
	route := func() actions { return actions{routing.SetRoute{Destination: 2, Via: 2}} }
	for wait, arrives := range map[time.Duration]bool{4800 * time.Millisecond: true, 5200 * time.Millisecond: false} {
		n := simulate(t, "line", 2, cued(false, route))
		n.Advance(cue - wait)
		if trip := n.Deliver(0, 1); (trip.Outcome == sim.Arrived) != arrives {
			t.Errorf("in the simulator, with a route %v later: %+v", wait, trip)
		}
		vlab.Run(t, func(l *vlab.Lab) {
			a, b := startPair(l, cued(false, route))
			time.Sleep(cue - wait)
			if a.Ping(b.IPv4, 100, cue) != arrives {
				l.Errorf("with a route %v later, the packet arrived: %t", wait, !arrives)
			}
		})
	}
}

func TestAMemberIsGoneAsLateInBoth(t *testing.T) {
	watching := func(goneAt, known *atomic.Int64) routing.Definition {
		d := scripted(func(self routing.NodeID) script {
			return func(now time.Duration, event routing.Event) actions {
				if self == 1 && event == routing.Event(routing.MemberGone{Node: 3}) {
					goneAt.Store(int64(now))
				}
				if m, ok := event.(routing.MemberChanged); ok && self == 1 && m.Node == 3 {
					known.Add(1)
				}
				return nil
			}
		})
		d.Members = true
		return d
	}
	check := func(tb testing.TB, goneAt, known *atomic.Int64) {
		expectNear(tb, "the time of MemberGone", time.Duration(goneAt.Load()), cue+5*time.Minute, 3*time.Second)
		if known.Load() != 2 {
			tb.Errorf("the member was announced %d times, want at first and on its return", known.Load())
		}
	}
	goneAt, known := &atomic.Int64{}, &atomic.Int64{}
	n := simulate(t, "line", 3, watching(goneAt, known))
	n.Advance(cue)
	n.Stop(2)
	n.Advance(6 * time.Minute)
	n.Start(2)
	n.Advance(time.Minute)
	check(t, goneAt, known)

	vlab.Run(t, func(l *vlab.Lab) {
		nodes, goneAt, known := l.Line("a", "b", "c"), &atomic.Int64{}, &atomic.Int64{}
		install(nodes, watching(goneAt, known))
		l.Start(nodes...)
		time.Sleep(cue)
		nodes[2].Stop()
		time.Sleep(6 * time.Minute)
		l.Start(nodes[2])
		time.Sleep(time.Minute)
		check(l, goneAt, known)
	})
}
