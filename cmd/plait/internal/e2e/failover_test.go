//go:build linux

package e2e

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// idleGoal is in bytes a second, both directions together, with Ethernet headers.
const idleGoal = 200

// failover silences the far link of the path in use through a diamond.
func failover(strategy string, way direction) func(lab.T, *lab.Lab) time.Duration {
	return func(t lab.T, l *lab.Lab) time.Duration {
		diamond := l.Ring("a", "b", "d", "c")
		a, relay, d := diamond[0], diamond[1], diamond[2]
		configure(diamond, lab.Strategy(strategy))
		startPromptly(l, diamond...)
		for i, n := range diamond {
			n.AwaitCarrier(diamond[(i+1)%len(diamond)], status.UDP)
		}
		ping := steadyPinger(a, d)
		// The answers may take the other side, and a fault is to hit what is in use.
		via := a.RouteTo(d).Via
		if way == backward {
			via = d.RouteTo(a).Via
		}
		if via != relay.Name {
			relay = diamond[3]
		}
		way.drop(l.Between(relay, d), relay, d, lab.Everything)
		l.Wait("both ends have given the link up", func() bool {
			return relay.Peer(d).State != status.Up && d.Peer(relay).State != status.Up
		})
		return outage(t, ping)
	}
}

// idleLine starts a line of three, and waits until it is quiet. It returns the first
// node, and a function that measures the bytes a second on its link.
func idleLine(l *lab.Lab, strategy string) (first *lab.Node, perSecond func(period time.Duration) float64) {
	line := l.Line("a", "b", "c")
	configure(line, lab.Strategy(strategy))
	startPromptly(l, line...)
	line[0].AwaitCarrier(line[1], status.UDP)
	line[1].AwaitCarrier(line[2], status.UDP)
	port := l.Between(line[0], line[1]).Port(line[0])
	perSecond = func(period time.Duration) float64 {
		received, sent := port.Bytes()
		start, before := time.Now(), received+sent
		time.Sleep(period)
		received, sent = port.Bytes()
		return float64(received+sent-before) / time.Since(start).Seconds()
	}
	time.Sleep(5 * time.Second) // by when each link has corrected its first cost
	if strategy == "swap" {
		time.Sleep(90 * time.Second) // it trades locations eagerly after its links have changed
	}
	l.Wait("the start is over", func() bool { return perSecond(2*time.Second) < 2*idleGoal })
	return line[0], perSecond
}

// aMinuteIfSweeping is a minute under PLAIT_SWEEP=full, and otherwise a sample of one.
func aMinuteIfSweeping() time.Duration {
	if os.Getenv("PLAIT_SWEEP") == "full" {
		return time.Minute
	}
	return 10 * time.Second
}

func TestSweepOfAnIdleLink(t *testing.T) {
	l, period := newLab(t), aMinuteIfSweeping()
	a, perSecond := idleLine(l, "gossip")
	// The machine's load can move a link's cost, of which every member is then told.
	// A minute has room for that, but in a short sample it would be most of the bytes.
	var cost float64
	l.WaitFor(2*lab.Patience, "the links' costs stay the same for a whole sample", func() bool {
		before := a.Plait("topology")
		cost = perSecond(period)
		t.Logf("%.0f bytes a second", cost)
		return period >= time.Minute || cost < idleGoal || a.Plait("topology") == before
	})
	if cost == 0 || cost >= idleGoal {
		t.Errorf("want some, and under %d", idleGoal)
	}
}

func TestSweepOfPoorLinksThatMustNotFlap(t *testing.T) {
	l := newLab(t)
	hub := l.Node("hub")
	nodes := []*lab.Node{hub}
	spoke := func(name string, wire func(a, b lab.Machine) *lab.Segment) *lab.Node {
		n := l.Node(name)
		wire(n, hub)
		n.Dial(hub)
		nodes = append(nodes, n)
		return n
	}
	distant := func(a, b lab.Machine) *lab.Segment {
		return l.SlowWire(a, b, 150*time.Millisecond, 40*time.Millisecond)
	}
	lossy, lossyIdle := spoke("lossy", l.Wire), spoke("lossy-idle", l.Wire)
	far, farIdle := spoke("far", distant), spoke("far-idle", distant)
	full, flooded := spoke("full", l.Wire), spoke("flooded", l.Wire)
	for _, n := range []*lab.Node{lossy, lossyIdle} {
		l.Between(n, hub).Drop(lab.Randomly(0.1))
	}
	for _, n := range []*lab.Node{full, flooded} {
		l.Between(n, hub).Throttle(2, 700*time.Millisecond)
	}
	startPromptly(l, nodes...)
	for _, n := range nodes[1:] {
		n.AwaitCarrier(hub, status.UDP)
		hub.AwaitCarrier(n, status.UDP)
	}
	checkLinks := watchLinks(t, nodes...)

	lossyPings, farPings := lossy.Pinger(hub.IPv4), far.Pinger(hub.IPv4)
	// Each stream offers twice what the wire takes, and the flood three times.
	up := full.Spawn("iperf3", "--server", "--one-off", "--forceflush")
	up.AwaitLog("listening")
	hub.Spawn("iperf3", "--client", full.IPv4.String(), "--bidir", "--bitrate", "4M", "--time", "90")
	sink := hub.Spawn("iperf3", "--server", "--one-off", "--forceflush")
	sink.AwaitLog("listening")
	flooded.Spawn("iperf3", "--client", hub.IPv4.String(), "--udp", "--bitrate", "6M", "--length", "1200", "--time", "90")

	period := aMinuteIfSweeping()
	l.Hold(period, "no link has gone down", func() bool { return !strings.Contains(hub.Log(), "link down") })
	checkLinks()
	t.Logf("lossy: %v\nfar: %v", lossyPings.Stop(), farPings.Stop())
	for _, n := range []*lab.Node{full, flooded} {
		if megabits := float64(hub.Peer(n).RxBytes) * 8 / 1e6 / period.Seconds(); megabits < 0.5 {
			t.Errorf("%s sent only %.1f Mb/s, which fills no wire", n.Name, megabits)
		}
	}
	if rtt := farIdle.Peer(hub).RTTMs; rtt < 200 {
		t.Errorf("the distant link shows a round trip of %v ms", rtt)
	}
	if strings.Contains(hub.Log(), "carrier changed") {
		t.Error("a link left UDP")
	}
}

func TestSweepOfGossipOnAQuickAndASlowPath(t *testing.T) {
	l := newLab(t)
	a, slow, quick, d := l.Node("a"), l.Node("slow"), l.Node("quick"), l.Node("d")
	for relay, roundTrip := range map[*lab.Node]time.Duration{quick: 2 * time.Millisecond, slow: 90 * time.Millisecond} {
		l.Link(relay, a)
		l.SlowWire(relay, d, roundTrip/2, roundTrip/20)
		relay.Dial(d)
	}
	startPromptly(l, a, d, slow)
	a.Reach(d.IPv4)
	startPromptly(l, quick)
	quickly := func() bool { return a.RouteTo(d).Via == quick.Name && d.RouteTo(a).Via == quick.Name }
	t.Log("the quick path was taken after", l.Wait("both ends take the quick path", quickly))

	stream := a.Stream(d, d.IPv4, 500e3)
	l.Hold(aMinuteIfSweeping(), "both ends take the quick path", quickly)
	t.Log(stream.Stop())
	if relayed := slow.Status().Traffic.Relayed; relayed.Bytes > 100e3 {
		t.Errorf("the slow path carried %d bytes", relayed.Bytes)
	}
}

func TestALinkThatFlapsIsHeldBack(t *testing.T) {
	l := newLab(t)
	pair := l.Line("a", "b")
	a, b, wire := pair[0], pair[1], l.Between(pair[0], pair[1])
	startPromptly(l, pair...)
	ping := a.Pinger(b.IPv4)
	for range 2 {
		a.AwaitCarrier(b, status.UDP)
		ping.Await(5)
		if strings.Contains(a.Log(), "held back") {
			t.Fatal("a link was held back before its second failure")
		}
		wire.Drop(lab.Everything)
		l.Wait("the link is down", func() bool { return a.Peer(b).State != status.Up && b.Peer(a).State != status.Up })
		wire.Heal()
	}
	a.AwaitLog("link held back")
	a.AwaitCarrier(b, status.UDP)
	if held := time.Since(a.Peer(b).Since); held < 2*time.Second {
		t.Errorf("the link was up %v after its handshake", held)
	}
	ping.Await(5)
}
