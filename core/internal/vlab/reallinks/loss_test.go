package reallinks

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/internal/netem"
)

func lose(share float64) func(*netem.Conditions) { return func(c *netem.Conditions) { c.Loss = share } }

func TestLossShowsInEachDirection(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c")
		a, b, c, wire := line[0], line[1], line[2], l.Between(line[0], line[1])
		start(l, line...)
		a.Pinger(b.IPv4)
		wire.To(b).Change(lose(0.2))
		wire.To(a).Change(lose(0.05))
		time.Sleep(time.Minute)
		near := func(got, want float64) bool { return math.Abs(got-want) <= want*0.7 }
		if p, q := a.Peer(b), b.Peer(a); !near(p.LossOut, 0.2) || !near(p.LossIn, 0.05) || !near(q.LossIn, 0.2) || !near(q.LossOut, 0.05) || p.Loss != p.LossOut {
			l.Errorf("the ends show %+v and %+v", p, q)
		}
		if links := c.Core().Topology().Links; !near(links[0].Loss, 0.2) || links[1].Loss != 0 ||
			!near(links[0].LossAB, 0.2) || !near(links[0].LossBA, 0.05) || links[0].Cost < 100*ms || (links[0].Condition == topology.Lossy) != (links[0].Cost > 500*ms) {
			l.Errorf("another member's topology has %+v", links)
		}
		if a.Warning("link to b is lossy") == "" || c.Warning("lossy") != "" || a.Peer(b).Avoided != "" {
			l.Errorf("the warnings are %q, and the link is %+v", a.Status().Warnings, a.Peer(b))
		}
		wire.Heal()
		l.Wait("the warning has gone", func() bool { return a.Warning("lossy") == "" && a.Peer(b).Loss < 0.01 })
	})
}

func TestGossipLeavesALinkThatLosesFivePercent(t *testing.T) {
	for seed := range uint64(10) {
		vlab.RunSeed(t, seed, func(l *vlab.Lab) {
			m := newDiamond(l).start()
			ping := m.a.PingerWith(m.d.IPv4, twentyASecond)
			time.Sleep(10 * s)
			l.Between(m.b, m.d).Change(lose(0.05))
			l.AtMost("leaving", l.Wait("both ends avoid b", func() bool { return m.avoids(m.b) }), 10*s)
			l.Hold(time.Minute, "both ends avoid b", func() bool { return m.avoids(m.b) })
			l.Between(m.b, m.d).Change(lose(0))
			l.AtMost("returning", l.WaitFor(2*time.Minute, "both ends are back", func() bool { return m.avoids(m.c) }), 70*s)
			ping.Stop()
		})
	}
}

func TestEveryStrategyLeavesALinkThatLosesAFifth(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		m := newDiamond(l).start()
		relay, _ := m.relay()
		wire := l.Between(relay, m.d)
		m.a.PingerWith(m.d.IPv4, twentyASecond)
		time.Sleep(5 * s)
		wire.Change(lose(0.2))
		l.AtMost("leaving", l.Wait("both ends avoid it", func() bool { return m.avoids(relay) }), 30*s)
		time.Sleep(5 * s)
		ping := m.a.PingerWith(m.d.IPv4, twentyASecond)
		time.Sleep(2 * time.Minute)
		ping.ExpectNoLoss()

		wire.Change(lose(0))
		l.AtMost("the link's return", l.WaitFor(3*time.Minute, "the link is clean", func() bool {
			return relay.Peer(m.d).Avoided+m.d.Peer(relay).Avoided == "" && relay.Peer(m.d).CostMs < 20
		}), 90*s)
	})
}

func TestTwoEquallyLossyPathsCauseNoFlapping(t *testing.T) {
	for _, share := range []float64{0.05, 0.2} {
		t.Run(fmt.Sprint(share), func(t *testing.T) {
			vlab.EachStrategy(t, func(l *vlab.Lab) {
				m := newDiamond(l)
				for _, relay := range []*vlab.Node{m.b, m.c} {
					l.Between(m.a, relay).Set(netem.Conditions{Delay: 4 * ms})
					l.Between(relay, m.d).Set(netem.Conditions{Delay: 4 * ms})
				}
				m.start().relay()
				m.a.PingerWith(m.d.IPv4, twentyASecond)
				l.Between(m.b, m.d).Change(lose(share))
				l.Between(m.c, m.d).Change(lose(share))
				time.Sleep(time.Minute) // in which each is tried, and found out
				changes := m.a.WatchRoute(m.d)
				time.Sleep(5 * time.Minute)
				if got := changes(); len(got) > 2 {
					l.Errorf("the route changed %d times in five minutes: %v", len(got), got)
				}
			})
		})
	}
}

func TestAFullQueueMovesNoRoute(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		m := newDiamond(l)
		for _, relay := range []*vlab.Node{m.b, m.c} {
			l.Between(relay, m.d).Change(func(c *netem.Conditions) { c.Rate, c.Queue = 5*netem.Mbps, 2*s })
		}
		relay, _ := m.start().relay()
		changes, stream := m.a.WatchRoute(m.d), m.a.Stream(m.d, m.d.IPv4, vlab.Flood)
		ping := m.a.PingerWith(m.d.IPv4, vlab.PingOptions{Every: s})
		time.Sleep(80 * s)
		if got := changes(); len(got) > 0 || relay.Warning("lossy")+m.d.Warning("lossy") != "" {
			l.Errorf("the route changed: %v; the link is %+v", got, relay.Peer(m.d))
		}
		if got, pings := stream.Stop(), ping.Stop(); got.Goodput() < 4*netem.Mbps || pings.Max < 1500*ms {
			l.Errorf("the queue was not full: %v, and %v", got, pings)
		}
	})
}

// By hops the direct link would stay in use, since the node does not hide it at this loss.
func TestPeisByCostLeavesALinkThatLosesALittle(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		ring := l.Ring("a", "b", "c")
		a, b := ring[0], ring[1]
		for _, n := range ring {
			n.Config.Strategies = []config.Strategy{{Name: "peis", Settings: routing.Settings{"metric": routing.Text("cost")}}}
		}
		start(l, ring...)
		a.PingerWith(b.IPv4, twentyASecond)
		l.Between(a, b).Change(lose(0.04))
		l.AtMost("leaving", l.Wait("traffic has left", func() bool { return a.RouteTo(b).Via == "c" && b.RouteTo(a).Via == "c" }), 30*s)
		if p := a.Peer(b); p.Avoided != "" {
			l.Errorf("it was the node that avoided the link: %+v", p)
		}
		l.Between(a, b).Change(lose(0))
		l.WaitFor(3*time.Minute, "traffic is back", func() bool { return a.RouteTo(b).Via == "b" })
	})
}
