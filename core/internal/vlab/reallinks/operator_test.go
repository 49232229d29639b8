package reallinks

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
)

func TestTheOperatorsCostMovesTraffic(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		m := newDiamond(l).start()
		relay, _ := m.relay()
		dialler, dialled := relay, m.d
		if relay == m.c {
			dialler, dialled = m.d, relay
		}
		ping := m.a.PingerWith(m.d.IPv4, twentyASecond)
		terms(dialler, dialled, func(p *config.Peer) { p.Cost = 100 * ms })
		dialler.Reload()
		l.AtMost("the move", l.Wait("both ends avoid it", func() bool { return m.avoids(relay) }), s)
		l.Hold(30*s, "both ends avoid it", func() bool { return m.avoids(relay) })
		l.Logf("%v", ping.Stop())
		if cost := dialled.Peer(dialler).CostMs; cost < 100 || cost > 120 {
			l.Errorf("the other end has a cost of %v ms", cost)
		}
	})
}

func TestABackupLinkIsUsedOnlyWhileThereIsNoOtherPath(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		m := newDiamond(l)
		terms(m.a, m.b, func(p *config.Peer) { p.Backup = true })
		metered, fibre := l.Between(m.a, m.b), l.Between(m.a, m.c)
		defer l.WatchLinks(m.start().b)()
		m.a.Reach(m.d.IPv4)
		ping := m.a.PingerWith(m.d.IPv4, twentyASecond)
		m.a.PingerWith(m.b.IPv4, vlab.PingOptions{Every: s})
		time.Sleep(5 * s)
		cost := perSecond(metered, 5*time.Minute)
		if l.Logf("%d B/s", cost); cost >= 30 || m.b.Peer(m.a).Avoided != status.AvoidedBackup {
			l.Errorf("the backup link carries %d B/s, and is %+v", cost, m.b.Peer(m.a))
		}
		fibre.Cut()
		time.Sleep(30 * s)
		l.AtMost("the silence", ping.Stop().Silence, 700*ms)

		ping = m.a.PingerWith(m.d.IPv4, twentyASecond)
		fibre.Heal()
		l.AtMost("the return", l.Wait("traffic is on the fibre", func() bool { return m.avoids(m.b) }), 5*s)
		time.Sleep(5 * s)
		l.AtMost("the silence on the way back", ping.Stop().Silence, 300*ms)
		if cost := perSecond(metered, 2*time.Minute); cost >= 30 {
			l.Errorf("afterwards the backup link carries %d B/s", cost)
		}
	})
}

func TestANodeThatDoesNotRelayIsALeaf(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		m := newDiamond(l)
		laptop := m.b
		laptop.Config.NoRelay = true
		m.start()
		var pings []*vlab.Pinger
		for _, pair := range [][2]*vlab.Node{{m.a, m.d}, {laptop, m.a}, {laptop, m.d}, {m.c, laptop}} {
			pair[0].Reach(pair[1].IPv4)
			pings = append(pings, pair[0].PingerWith(pair[1].IPv4, twentyASecond))
		}
		time.Sleep(time.Minute)
		for i, ping := range pings {
			if got := ping.ExpectNoLoss(); (i == 1 || i == 2) && got.Median > 5*ms {
				l.Errorf("the laptop's traffic for a neighbour goes the long way: %v", got)
			}
		}
		if crossed := relayed(laptop) + vlab.Drops("no_relay", laptop); crossed > 0 || m.a.Warning("shares no")+m.d.Warning("shares no") != "" {
			l.Errorf("%d frames came to cross the laptop, and the warnings are %q", crossed, m.a.Status().Warnings)
		}

		ping := laptop.Pinger(m.c.IPv4)
		ping.Await(100)
		l.Between(laptop, map[string]*vlab.Node{"a": m.a, "d": m.d}[laptop.RouteTo(m.c).Via]).Cut()
		ping.Await(200)
		l.AtMost("the move to its other link", ping.Stop().Silence, 600*ms)
	})
}

func TestANodeThatDoesNotRelayRefusesTo(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("a", "laptop", "c")
		a, laptop, c := line[0], line[1], line[2]
		start(l, line...)
		a.Reach(c.IPv4)
		laptop.Reload(func(c *config.Config) { c.NoRelay = true })
		before := relayed(laptop)
		if a.Ping(c.IPv4, 84, 5*s) || relayed(laptop) > before || vlab.Drops("no_relay", laptop) == 0 {
			l.Error("it did not refuse")
		}
		laptop.Reach(a.IPv4)
		laptop.Reach(c.IPv4)
		laptop.Reload(func(c *config.Config) { c.NoRelay = false })
		a.Reach(c.IPv4)
	})
}

func TestAPingASecondIsCheap(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c")
		a, b, wire := line[0], line[1], l.Between(line[0], line[1])
		wire.Set(netem.Conditions{Delay: 20 * ms})
		l.Start(line...)
		time.Sleep(5 * time.Minute)
		idle := perSecond(wire, 5*time.Minute)
		ping := a.PingerWith(b.IPv4, vlab.PingOptions{Every: s})
		direct := perSecond(wire, 5*time.Minute)
		ping.ExpectNoLoss()
		ping = a.PingerWith(line[2].IPv4, vlab.PingOptions{Every: s})
		across := perSecond(wire, 5*time.Minute)
		ping.ExpectNoLoss()
		if l.Logf("idle %d B/s, with a ping %d, and through a relay %d", idle, direct, across); max(direct, across) >= 700 {
			l.Error("want under 700")
		}
	})
}
