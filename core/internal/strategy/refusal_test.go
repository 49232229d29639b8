package strategy_test

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

// censor is a strategy that has no routes, and refuses the member that it is told to.
type censor struct {
	target atomic.Pointer[string]
	broken atomic.Bool
	// think is how long it takes over each member.
	think time.Duration
}

func (c *censor) refuse(name string) { c.target.Store(&name) }

func (c *censor) definition() routing.Definition {
	d := scripted(func(routing.NodeID) script {
		ids, refused := map[string]routing.NodeID{}, routing.Nobody
		return func(_ time.Duration, event routing.Event) (out actions) {
			if c.broken.Load() {
				panic("as told")
			}
			if member, ok := event.(routing.MemberChanged); ok {
				time.Sleep(c.think)
				ids[member.Name] = member.Node
			}
			if id := ids[*c.target.Load()]; id != refused {
				out = append(out, routing.Permit{Destination: refused})
				if refused = id; id != routing.Nobody {
					out = append(out, routing.Refuse{Destination: id})
				}
			}
			return append(out, routing.SetTimer{After: 100 * time.Millisecond})
		}
	})
	d.Members, d.Refuses = true, true
	return d
}

// censorOn has a node run a censor, last in its order of preference.
func censorOn(l *vlab.Lab, n *vlab.Node, target string) *censor {
	c := &censor{}
	c.refuse(target)
	n.Options.Strategies = append(slices.Clone(n.Options.Strategies), c.definition())
	n.Use(l.Strategy, scriptedName)
	return c
}

// expectRefused sends for a while, and sees that nothing arrives.
func expectRefused(l *vlab.Lab, from, to *vlab.Node, period time.Duration) {
	l.Helper()
	before, ping := to.Status().Traffic.Received, from.PingerWith(to.IPv4, vlab.PingOptions{Every: 50 * time.Millisecond})
	time.Sleep(period)
	if ping.StopNow(); to.Status().Traffic.Received != before {
		l.Errorf("%s had received %+v, and now %+v", to.Name, before, to.Status().Traffic.Received)
	}
}

func TestARefusalBindsEveryStrategyAndRelayedFrames(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c")
		a, b, c := line[0], line[1], line[2]
		for _, n := range line {
			n.Config.Shortcuts = false
		}
		policy := censorOn(l, b, "")
		l.Start(line...)
		a.Reach(c.IPv4)
		b.Reach(c.IPv4)

		policy.refuse("c")
		l.Wait("the refusal shows", func() bool { return b.Strategy(scriptedName).Refused == 1 })
		expectRefused(l, b, c, time.Second)
		own := vlab.Drops("refused", b)
		expectRefused(l, a, c, time.Second)
		if all := vlab.Drops("refused", b); own < 20 || all < own+20 {
			l.Errorf("b counted %d of its own packets as refused, and %d in all", own, all)
		}
		if _, err := b.Core().Ping(l.Context(), "c"); err == nil || !strings.Contains(err.Error(), "strategy scripted refuses traffic to c") || b.RouteTo(c).Destination != "" {
			l.Errorf("ping gave %v, and the route is %+v", err, b.RouteTo(c))
		}
		b.Reach(a.IPv4)

		policy.refuse("")
		a.Reach(c.IPv4)
		b.Reach(c.IPv4)
	})
}

func TestNoShortcutOrDirectLinkGoesRoundARefusal(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		homes := l.Homes(vnet.Cone)
		policy := censorOn(l, homes.A, "")
		homes.Start()
		ping := homes.A.Pinger(homes.B.IPv4)
		l.Wait("there is a shortcut", homes.Direct)
		ping.StopNow()

		policy.refuse("b")
		time.Sleep(time.Second)
		back := homes.B.Pinger(homes.A.IPv4) // which would have b offer a new one
		expectRefused(l, homes.A, homes.B, 20*time.Second)
		if back.StopNow(); !homes.Relayed() {
			l.Errorf("a shortcut is in use: %+v and %+v", homes.A.RouteTo(homes.B), homes.B.RouteTo(homes.A))
		}
	})
	vlab.Run(t, func(l *vlab.Lab) {
		// A node that does not relay shows its strategies one link, and uses the other directly.
		ring := l.Ring("a", "b", "c")
		a, policy := ring[0], censorOn(l, ring[0], "")
		a.Config.NoRelay = true
		l.Start(ring...)
		for _, to := range ring[1:] {
			a.Reach(to.IPv4)
			policy.refuse(to.Name)
			time.Sleep(time.Second)
			expectRefused(l, a, to, time.Second)
		}
	})
}

func TestARefusalHoldsFromTheNodesStartAndWhileItsStrategyIsDown(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		l.ActorsMayFail = true
		ring := l.Ring("a", "b", "c")
		a, b, c := ring[0], ring[1], ring[2]
		policy := censorOn(l, a, "b")
		policy.think = time.Second
		l.Start(ring...)
		expectRefused(l, a, b, 5*time.Second)
		a.Reach(c.IPv4)

		policy.broken.Store(true)
		a.AwaitWarning("its refusals hold")
		expectRefused(l, a, b, time.Minute)
		a.Reach(c.IPv4)

		policy.refuse("")
		policy.broken.Store(false)
		l.WaitFor(time.Minute, "a refusal that is not made again has lapsed", func() bool { return a.Ping(b.IPv4, 84, time.Second) })
	})
}

func TestRefusalsEndWithTheStrategysBlock(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b")
		a, b := line[0], line[1]
		censorOn(l, a, "b")
		censorOn(l, b, "") // so that it drains on a for ever
		l.Start(line...)
		expectRefused(l, a, b, time.Second)
		a.Reload(func(c *config.Config) { c.Strategies = c.Strategies[:1] })
		l.AtMost("the first answer", a.Reach(b.IPv4), time.Second)
	})
}

func TestUnreachableLeavesTheDestinationToOtherStrategies(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b")
		install(line, scripted(func(self routing.NodeID) script {
			return func(_ time.Duration, event routing.Event) actions {
				if _, asked := event.(routing.Demand); asked {
					l.Errorf("node %d was asked for a route", self)
				}
				return actions{routing.Unreachable{Destination: 3 - self, For: time.Hour}}
			}
		}), "tcup")
		l.Start(line...)
		line[0].Reach(line[1].IPv4)
	})
}

func TestTheSimulatorHeedsARefusalThatWasDeclared(t *testing.T) {
	d := scripted(func(self routing.NodeID) script {
		return func(_ time.Duration, event routing.Event) (out actions) {
			if up, ok := event.(routing.LinkUp); ok {
				if self == 1 {
					out = actions{routing.Refuse{Destination: up.Neighbour}}
				}
				out = append(out, routing.SetRoute{Destination: up.Neighbour, Via: up.Neighbour})
			}
			return out
		}
	})
	g, err := topology.Generate("line:2", 1)
	if err != nil {
		t.Fatal(err)
	}
	n, err := sim.New(g, d, sim.Options{})
	if err == nil {
		err = n.Settle()
	}
	if err == nil || !strings.Contains(err.Error(), "does not set Refuses") {
		t.Errorf("with no declaration, got %v", err)
	}
	d.Members, d.Refuses = true, true
	n = simulate(t, "line", 2, d)
	n.Advance(time.Second)
	if there, back := n.Walk(0, 1), n.Walk(1, 0); there.Outcome != sim.NoRoute || back.Outcome != sim.Arrived {
		t.Errorf("there: %+v; back: %+v", there, back)
	}
}
