package reallinks

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
)

var rhythms = []struct{ stall, every time.Duration }{
	{300 * ms, s}, {s, 10 * s}, {s, 1200 * ms}, {3 * s, 7 * s}, {10 * s, 25 * s}, {10 * s, 10*s + 100*ms},
}

// throughStalls plays each rhythm on some wires, and lets them rest in between.
func throughStalls(l *vlab.Lab, from, to *vlab.Node, bare netip.Addr, wires ...*vnet.Segment) {
	set := func(stall, every time.Duration) {
		for _, wire := range wires {
			wire.Change(func(c *netem.Conditions) { c.Stall, c.Every = stall, every })
		}
	}
	for _, r := range rhythms {
		from.Reach(to.IPv4)
		ping, control := from.PingerWith(to.IPv4, twentyASecond), from.PingerWith(bare, twentyASecond)
		time.Sleep(s)
		set(r.stall, r.every)
		time.Sleep(max(3*r.every, 15*s))
		set(0, 0)
		time.Sleep(11 * s)
		asGoodAsBare(l, fmt.Sprintf("stalls of %v in %v", r.stall, r.every), ping, control)
	}
}

func TestStallsOfTheOnlyLinkCostNoPacket(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		pair := l.Line("a", "b")
		a, b, wire := pair[0], pair[1], l.Between(pair[0], pair[1])
		wire.Set(netem.Conditions{Delay: 20 * ms})
		start(l, pair...)
		defer l.WatchLinks(pair...)()
		throughStalls(l, a, b, l.Bare(a, b), wire)
	})
}

func TestStallsInTheMiddleOfAPathCostNoPacket(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c", "d")
		wire := l.Between(line[1], line[2])
		wire.Set(netem.Conditions{Delay: 20 * ms})
		start(l, line...)
		defer l.WatchLinks(line...)()
		throughStalls(l, line[0], line[3], l.Bare(line[0], line[1], line[2], line[3]), wire)
	})
}

// The laptop has two links, but one uplink, so neither is a way round the other.
func TestStallsOfAnUplinkWithTwoLinksCostNoPacket(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		ring := l.Ring("laptop", "b", "c")
		laptop, b, c := ring[0], ring[1], ring[2]
		wires := []*vnet.Segment{l.Between(laptop, b), l.Between(laptop, c)}
		for _, wire := range wires {
			wire.Set(netem.Conditions{Delay: 10 * ms})
		}
		start(l, ring...)
		defer l.WatchLinks(ring...)()
		throughStalls(l, laptop, c, l.Bare(laptop, c), wires...)
	})
}

func TestAStallOfALinkOnTCPCostsNoPacket(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		pair := l.Line("a", "b")
		a, b, wire := pair[0], pair[1], l.Between(pair[0], pair[1])
		wire.Set(netem.Conditions{Delay: 20 * ms, BlockUDP: true})
		l.Start(pair...)
		a.Reach(b.IPv4)
		ping := a.PingerWith(b.IPv4, twentyASecond)
		wire.Stall(10 * s)
		time.Sleep(15 * s)
		l.AtMost("the silence", ping.ExpectNoLoss().Silence, 10*s+300*ms)
	})
}

func TestAFirstPacketOutlastsAStall(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		pair := l.Line("a", "b")
		start(l, pair...)
		l.Between(pair[0], pair[1]).Stall(10 * s)
		if !pair[0].Ping(pair[1].IPv4, 84, 10*s+300*ms) {
			l.Error("it was lost")
		}
	})
}

func TestARoundTripThatJumpsAndAPauseCostNoPacket(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c")
		a, b, c, wire := line[0], line[1], line[2], l.Between(line[1], line[2])
		wire.Set(netem.Conditions{Delay: 20 * ms})
		start(l, line...)
		defer l.WatchLinks(line...)()
		a.Reach(c.IPv4)
		ping, control := a.PingerWith(c.IPv4, twentyASecond), a.PingerWith(l.Bare(a, b, c), twentyASecond)
		for _, delay := range []time.Duration{20 * ms, 600 * ms, 20 * ms, 600 * ms} {
			wire.Set(netem.Conditions{Delay: delay})
			time.Sleep(30 * s)
		}
		asGoodAsBare(l, "a jump", ping, control)

		for _, paused := range []*vlab.Node{b, c} {
			ping = a.PingerWith(c.IPv4, twentyASecond)
			time.Sleep(3 * s)
			paused.Pause(4 * s)
			time.Sleep(10 * s)
			l.AtMost("the silence with "+paused.Name+" paused", ping.ExpectNoLoss().Silence, 4*s+300*ms)
		}
	})
}

func TestALinkFormsAtARoundTripOfFiveSeconds(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		pair := l.Line("a", "b")
		a, b := pair[0], pair[1]
		l.Between(a, b).Set(netem.Conditions{Delay: 2500 * ms})
		l.Start(pair...)
		l.Logf("up after %v", l.WaitFor(time.Minute, "the link is up on UDP", func() bool { return a.Peer(b).State == status.Up && a.Peer(b).Carrier == status.UDP }))
		defer l.WatchLinks(a)()
		ping := a.PingerWith(b.IPv4, vlab.PingOptions{Every: s})
		l.WaitFor(time.Minute, "a ping is answered", func() bool { return ping.Answered() > 0 })
		steady := a.PingerWith(b.IPv4, twentyASecond)
		time.Sleep(3 * time.Minute)
		steady.ExpectNoLoss()
		if hop, err := a.Core().Ping(l.Context(), "b"); hop.Name != "b" {
			l.Errorf("the node's own ping got no answer: %v", err)
		}
	})
}

func TestTrafficLeavesASilentLinkOrRelay(t *testing.T) {
	for name, c := range map[string]struct {
		onTCP bool
		fault func(m diamond, relay *vlab.Node)
		limit time.Duration
	}{
		"far link":      {false, func(m diamond, relay *vlab.Node) { m.l.Between(relay, m.d).Cut() }, 450 * ms},
		"near link":     {false, func(m diamond, relay *vlab.Node) { m.l.Between(m.a, relay).Cut() }, 450 * ms},
		"one way":       {false, func(m diamond, relay *vlab.Node) { m.l.Between(relay, m.d).To(m.d).Cut() }, 550 * ms},
		"a long stall":  {false, func(m diamond, relay *vlab.Node) { m.l.Between(relay, m.d).Stall(10 * s) }, 450 * ms},
		"relay":         {false, func(_ diamond, relay *vlab.Node) { relay.PowerOff() }, 550 * ms},
		"a link on TCP": {true, func(m diamond, relay *vlab.Node) { m.l.Between(relay, m.d).Cut() }, 1600 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			vlab.EachStrategy(t, func(l *vlab.Lab) {
				m := newDiamond(l).start()
				if c.onTCP {
					for _, relay := range []*vlab.Node{m.b, m.c} {
						l.Between(relay, m.d).BlockUDP()
						relay.AwaitCarrier(m.d, status.TCP)
						m.d.AwaitCarrier(relay, status.TCP)
					}
				}
				relay, _ := m.relay()
				ping := m.a.Pinger(m.d.IPv4)
				ping.Await(200)
				c.fault(m, relay)
				time.Sleep(20 * s)
				l.AtMost("the silence", ping.Stop().Silence, c.limit)
			})
		})
	}
}

func TestDampingHoldsBackOnlyALinkThatHasAWayRound(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		m := newDiamond(l).start()
		relay, other := m.relay()
		wire := l.Between(relay, m.d)
		wire.Change(func(c *netem.Conditions) { c.Stall, c.Every = s, 5*s })
		ping := m.a.PingerWith(m.d.IPv4, twentyASecond)
		time.Sleep(40 * s)
		ping.Stop()
		ping = m.a.PingerWith(m.d.IPv4, twentyASecond)
		time.Sleep(32 * s)
		l.AtMost("the silence when it is tried again", ping.ExpectNoLoss().Silence, 700*ms)

		wire.Change(func(c *netem.Conditions) { c.Stall = 0 })
		time.Sleep(s)
		ping = m.a.Pinger(m.d.IPv4)
		ping.Await(20)
		l.Between(other, m.d).Cut()
		ping.Await(200)
		l.AtMost("the silence when it is needed", ping.Stop().Silence, 600*ms)
	})
}
