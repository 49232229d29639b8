package multicast

import (
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/internal/netem"
)

func TestEachListenerGetsEachDatagramOnce(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		ring := l.Ring("a", "b", "c", "d", "e", "f")
		a, b, c, d, e := ring[0], ring[1], ring[2], ring[3], ring[4]
		carry(a, b, d, e) // c and f only relay
		sender, listeners, unlisted := open(l, a, port), []*socket{listen(l, b), listen(l, d), listen(l, e)}, listen(l, c)
		start(l, ring...)

		// The first round begins with no keys, and under some strategies with no routes.
		for _, paths := range []config.Paths{config.PathsBest, config.PathsDuplicate, config.PathsSpread} {
			a.Reload(func(c *config.Config) { c.Traffic = []config.Traffic{{Name: "all", Paths: paths}} })
			sender.send(group, 100, 10*ms)
			for _, listener := range listeners {
				listener.expect(100)
			}
		}
		sender.expect(0)
		unlisted.expect(0)
		if copies := vlab.Drops("duplicate", d); copies < 100 && (l.Strategy == "gossip" || l.Strategy == "peis") {
			l.Errorf("only %d datagrams took both ways round the ring", copies)
		}
	})
}

func TestNothingComesTwiceOverPoorLinksOrAFailover(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		ring := l.Ring("a", "b", "c", "d")
		a, c := ring[0], ring[2]
		carry(a, c)
		sender, listener := open(l, a, port), listen(l, c)
		start(l, ring...)
		for i, n := range ring {
			l.Between(n, ring[(i+1)%len(ring)]).Set(netem.Conditions{Delay: 10 * ms, Jitter: 5 * ms, Loss: 0.02})
		}
		sender.send(group, 200, 10*ms)
		map[string]*vlab.Node{"b": ring[1], "d": ring[3]}[a.RouteTo(c).Via].PowerOff()
		sender.send(group, 300, 10*ms)

		// Two bare links would deliver 96%.
		got := listener.take()
		if l.Logf("%d of 500 arrived", got); got < 400 || vlab.Drops("duplicate", c) == 0 {
			l.Errorf("%d arrived, and %d went twice while a link was in doubt", got, vlab.Drops("duplicate", c))
		}
	})
}

func TestMembersWithNoListenerPayNothing(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		sender, hub := l.Node("sender"), l.Node("hub")
		listener, other, idle, plain := l.Node("listener"), l.Node("other"), l.Node("idle"), l.Node("plain")
		for _, n := range []*vlab.Node{sender, listener, other, idle, plain} {
			l.Link(n, hub)
		}
		carry(sender, listener, other, idle)
		other.Join(group.Next())
		plain.Join(group)
		source, sink := open(l, sender, port), listen(l, listener)
		start(l, hub, sender, listener, other, idle, plain)
		time.Sleep(30 * s)

		// Both periods are as long, so the quiet one is the control.
		bytesIn := func(period func()) map[*vlab.Node]int {
			bytes := map[*vlab.Node]int{}
			for _, n := range []*vlab.Node{sender, other, idle, plain} {
				bytes[n] = -int(l.Between(n, hub).Bytes())
			}
			period()
			for n := range bytes {
				bytes[n] += int(l.Between(n, hub).Bytes())
			}
			return bytes
		}
		quiet := bytesIn(func() { time.Sleep(11 * s) })
		busy := bytesIn(func() { source.send(group, 1000, 10*ms) })
		sink.expect(1000)
		for _, n := range []*vlab.Node{other, idle, plain} {
			l.Logf("%s's link carried %d bytes while 1 MB was sent, and %d before", n.Name, busy[n], quiet[n])
			if status := n.Status(); busy[n] > quiet[n]+2000 || status.Sessions > 0 || status.Traffic.Received.Packets > 0 {
				l.Errorf("%s has paid: %+v", n.Name, status)
			}
		}
		if busy[sender] > 1_200_000 {
			l.Errorf("the sender sent %d bytes for one listener", busy[sender])
		}
		if len(plain.Core().Actors()) != len(idle.Core().Actors())-1 {
			l.Error("a node without the block should lack one actor")
		}

		before := sender.Status()
		source.send(netip.MustParseAddr("239.9.9.9"), 10, ms)
		source.send(netip.MustParseAddr("238.1.2.3"), 10, ms)
		if after := sender.Status(); after.Traffic.Sent != before.Traffic.Sent || after.Drops["multicast"] != before.Drops["multicast"]+20 {
			l.Errorf("datagrams for no listener and for an unlisted group left %+v", after)
		}
	})
}

func TestTheRateIsLimitedAtBothEnds(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c")
		a, b, c := line[0], line[1], line[2]
		carry(line...)
		c.Config.Multicast.Rate = 100
		flood, modest := open(l, a, port), open(l, b, port+1)
		atB, atC := listen(l, b), listen(l, c)
		start(l, line...)
		flood.send(group, 1, 0)
		atB.expect(1)
		atC.expect(1)

		// In 2 s pass the burst and twice the rate.
		flood.send(group, 4000, ms/2)
		sent, taken := atB.take(), atC.take()
		l.Logf("of 4,000 in 2 s, %d left, and a receiver with a rate of 100 took %d", sent, taken)
		if sent < 2990 || sent > 3000 || vlab.Drops("multicast_limit", a) != uint64(4000-sent) || vlab.Drops("multicast_limit", b) != 0 {
			l.Errorf("the sender dropped %d", vlab.Drops("multicast_limit", a))
		}
		if taken < 495 || taken > 500 || vlab.Drops("multicast_limit", c) != uint64(sent-taken) {
			l.Errorf("the receiver dropped %d", vlab.Drops("multicast_limit", c))
		}

		// What one member has used up is neither another's share, nor its own unicast's.
		modest.send(group, 250, ms)
		atC.expect(250)
		flood.send(c.IPv4, 1000, ms/2)
		atC.expect(1000)

		a.Reload(func(c *config.Config) { c.Multicast.Rate = 10 })
		flood.send(group, 50, 0)
		atB.expect(10)
	})
}

func TestTheFirewallJudgesADatagramAndLetsItsAnswerIn(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("asker", "open", "shut", "named", "deaf")
		asker, deaf := line[0], line[4]
		carry(line...)
		for _, n := range line {
			n.Config.Firewall = &config.Firewall{Allow: []config.Rule{
				{Nodes: []string{"asker"}, ToNodes: []string{"named"}}, {Nodes: []string{"deaf"}, ToCIDRs: []netip.Prefix{listed}},
			}}
		}
		line[1].Config.Firewall.Allow = []config.Rule{{Ports: []config.PortRange{{First: port, Last: port}}, ToCIDRs: []netip.Prefix{listed}}}
		question, allowed, denied, named := open(l, asker, port), listen(l, line[1]), listen(l, line[2]), listen(l, line[3])
		answer, unasked := open(l, line[1], 40000), open(l, deaf, port)
		start(l, line...)

		answer.send(asker.IPv4, 1, 0)
		question.expect(0)
		question.send(group, 5, ms)
		allowed.expect(5)
		named.expect(5)
		if denied.expect(0); vlab.Drops("firewall", line[2]) != 5 {
			l.Error("the firewall did not count what it dropped")
		}
		answer.send(asker.IPv4, 3, ms)
		unasked.send(asker.IPv4, 9, ms)
		question.expect(3)
		time.Sleep(time.Minute)
		answer.send(asker.IPv4, 1, 0)
		question.expect(0)
	})
}
