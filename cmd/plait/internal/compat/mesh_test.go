//go:build linux

package compat

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// failoverLimit is many times what a failover takes, to leave room for a loaded machine.
const failoverLimit = 10 * time.Second

// In this line each kind dials the other, and relays for it.
func TestAMixedLine(t *testing.T) {
	underEveryStrategy(t, func(t *testing.T, strategy string) {
		l := newLab(t)
		line := l.Line("old1", "new1", "old2", "new2", "old3")
		old1, new1, old2, new2, old3 := line[0], line[1], line[2], line[3], line[4]
		mix(t, line, lab.Strategy(strategy))
		startLine(l, line...)

		check := watch(t, line...)
		reachAll(line...)
		for _, ends := range [][2]*lab.Node{{old1, new2}, {new1, old3}, {new2, new1}, {old3, old1}} {
			from, to := ends[0], ends[1]
			from.SendTCP(to, to.IPv4, 2e6)
			from.SendUDP(to, to.IPv6, 20, 4000)
		}
		expectPath(t, old1, new1, old2, new2, old3)
		expectPath(t, new2, old2, new1, old1)
		there, back := old1.Pinger(new2.IPv4), new1.Pinger(old3.IPv4)
		there.Await(100)
		expectNoLoss(t, there, back)
		check()

		// The others hold the records, sessions and labels of the run before.
		for _, n := range []*lab.Node{new1, old2} {
			n.Stop()
			l.Start(n)
			awaitLine(l, line...)
			reachAll(line...)
		}
		expectNothingMisread(t, line...)

		// Each list crosses a node of the other kind, to the one that must enforce it.
		revoke(t, l, old1, new2, line[1:])
		revoke(t, l, new1, old3, line[2:])
	})
}

func expectPath(t *testing.T, from *lab.Node, hops ...*lab.Node) {
	t.Helper()
	trace := from.Trace(hops[len(hops)-1])
	if !slices.EqualFunc(trace.Hops, hops, func(hop status.Hop, n *lab.Node) bool { return hop.Name == n.Name }) {
		t.Errorf("the trace from %s is %+v", from.Name, trace)
	}
}

// revoke loads a list at one node, and waits until only the rest of the line is left.
func revoke(t *testing.T, l *lab.Lab, revoked, loader *lab.Node, rest []*lab.Node) {
	t.Helper()
	loader.Run(lab.Binary(t), "ca", "revoke", revoked.Name, "--dir", l.CA())
	loader.Plait("revocations", "load", l.Path("ca", "revoked.crl"))
	rest[0].AwaitWarning(fmt.Sprintf("the certificate of %s is revoked", revoked.Name))
	awaitMembers(l, rest...)
	l.Hold(200*time.Millisecond, revoked.Name+" is cut off", func() bool { return !revoked.Ping(rest[0].IPv4, 84, 100*time.Millisecond) })
	reachAll(rest...)
}

func TestFailoverInAMixedRing(t *testing.T) {
	underEveryStrategy(t, func(t *testing.T, strategy string) {
		t.Parallel()
		for name, names := range map[string][]string{
			"old ends": {"old1", "new1", "old2", "new2"},
			"new ends": {"new1", "old1", "new2", "old2"},
		} {
			t.Run(name, func(t *testing.T) { failOver(t, strategy, names) })
		}
	})
}

// failOver silences the far link of the path in use across a ring of four.
func failOver(t *testing.T, strategy string, names []string) {
	l := newLab(t)
	ring := l.Ring(names...)
	from, to := ring[0], ring[2]
	mix(t, ring, lab.Strategy(strategy))
	l.Start(ring...)
	awaitLine(l, ring...)
	awaitCarrier(ring[3], from, status.UDP)
	from.Reach(to.IPv4)
	ping := from.Pinger(to.IPv4)
	ping.Await(30)

	relay := ring[1]
	if from.RouteTo(to).Via != relay.Name {
		relay = ring[3]
	}
	wire := l.Between(relay, to)
	wire.Drop(lab.Everything)
	ping.Await(50)
	if pings := ping.Stop(); pings.Outage > failoverLimit || pings.Duplicates > 0 {
		t.Errorf("across the cut: %v", pings)
	}
	relay.Reach(to.IPv4)

	wire.Heal()
	awaitCarrier(relay, to, status.UDP)
	reachAll(ring...)
	expectNothingMisread(t, ring...)
}

func TestAShortcutBetweenOldAndNew(t *testing.T) {
	underEveryStrategy(t, func(t *testing.T, strategy string) {
		t.Parallel()
		for name, names := range map[string][3]string{
			"old starts": {"old", "new-hub", "new"},
			"new starts": {"new", "old-hub", "old"},
		} {
			t.Run(name, func(t *testing.T) { takeShortcut(t, strategy, names) })
		}
	})
}

// takeShortcut has two nodes behind a NAT each find a way round their hub, and lose it.
func takeShortcut(t *testing.T, strategy string, names [3]string) {
	l := newLab(t)
	from, hub, to := l.Node(names[0]), l.Node(names[1]), l.Node(names[2])
	internet := l.LAN(hub)
	near, far := l.NAT(lab.Cone, internet, from), l.NAT(lab.Cone, internet, to)
	from.DialAt(hub.Name, internet.Port(hub).Endpoint())
	to.DialAt(hub.Name, internet.Port(hub).Endpoint())
	nodes := []*lab.Node{from, hub, to}
	mix(t, nodes, lab.Strategy(strategy))
	l.Start(hub)
	l.Start(from, to)
	awaitLine(l, nodes...)

	check := watch(t, nodes...)
	from.Reach(to.IPv4)
	ping := from.Pinger(to.IPv4)
	l.Wait("both ends take a shortcut", func() bool { return from.RouteTo(to).Shortcut && to.RouteTo(from).Shortcut })
	// Traffic leaves a shortcut while one of its probes is late, so one clean sample is enough.
	l.Wait("100 pings in a row pass the hub by", func() bool {
		before := hub.Status().Traffic.Relayed.Packets
		ping.Await(100)
		return hub.Status().Traffic.Relayed.Packets-before < 50
	})
	expectNoLoss(t, ping)

	far.Nft(fmt.Sprintf(`
		table inet cut {
			chain arriving {
				type filter hook prerouting priority raw
				ip saddr %v drop
				ip6 saddr %v drop
			}
		}`, near.Outside.IPv4, near.Outside.IPv6))
	if took := from.Reach(to.IPv4); took > failoverLimit {
		t.Errorf("traffic returned to the hub after %v", took)
	}
	check()
}
