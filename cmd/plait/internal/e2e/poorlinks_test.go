//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
)

// The virtual lab asserts the figures, under every strategy. These tests show that the
// kernel's sockets and queues lead to the same behaviour.

func shapedPair(l *lab.Lab, conditions netem.Conditions) (a, b *lab.Node, wire *lab.Segment) {
	a, b = l.Node("a"), l.Node("b")
	wire = l.ShapedWire(a, b, conditions)
	a.Dial(b)
	return a, b, wire
}

// triangle starts a and b, which have a link and a way round it by c.
func triangle(l *lab.Lab, settings ...string) (a, b, c *lab.Node) {
	ring := l.Ring("a", "b", "c")
	configure(ring, append(settings, `strategy "gossip" { `+byHops+` }`)...)
	startPromptly(l, ring...)
	for i, n := range ring {
		n.AwaitCarrier(ring[(i+1)%len(ring)], status.UDP)
	}
	awaitPath(l, ring[0], ring[1], ring[1])
	return ring[0], ring[1], ring[2]
}

func awaitPath(l *lab.Lab, from, to, via *lab.Node) {
	l.Wait(fmt.Sprintf("%s reaches %s by %s", from.Name, to.Name, via.Name), func() bool { return from.RouteTo(to).Via == via.Name })
}

// flood starts TCP streams that fill queues, and returns a wait for their end.
func flood(from, to *lab.Node, streams int, length time.Duration) (wait func()) {
	to.Spawn("iperf3", "--server", "--one-off", "--forceflush", "--bind", to.IPv4.String()).AwaitLog("listening")
	client := from.Spawn("iperf3", "--client", to.IPv4.String(), "--congestion", "cubic", "--forceflush",
		"--parallel", fmt.Sprint(streams), "--time", fmt.Sprint(2*length.Seconds()))
	return func() {
		client.AwaitLog(fmt.Sprintf("-%.0f.", length.Seconds()))
		client.Kill()
	}
}

func TestAStallAJumpAndAPauseCostNoPacket(t *testing.T) {
	l := newLab(t)
	usual := netem.Conditions{Delay: 20 * time.Millisecond}
	a, b, wire := shapedPair(l, usual)
	startPromptly(l, a, b)
	a.AwaitCarrier(b, status.UDP)
	ping, linksHeld := steadyPinger(a, b), watchLinks(t, a, b)
	wire.Stall(3 * time.Second)
	ping.Await(100)
	wire.Shape(netem.Conditions{Delay: 600 * time.Millisecond})
	ping.Await(200)
	wire.Shape(usual)
	b.Freeze()
	l.Wait("the link is suspect", func() bool { return a.Peer(b).Suspect })
	b.Thaw()
	ping.Await(100)
	expectNoLoss(t, ping)
	linksHeld()
}

func TestALinkFormsAtARoundTripOfFiveSeconds(t *testing.T) {
	l := newLab(t)
	a, b, _ := shapedPair(l, netem.Conditions{Delay: 2500 * time.Millisecond})
	l.Start(b, a)
	t.Log("up after", l.WaitFor(90*time.Second, "the link is up", func() bool { return inUse(a, b) }))
	if took := a.Peer(b).RTTMs; took < 5000 {
		t.Errorf("its round trip is %v ms", took)
	}
}

func TestTrafficLeavesALossyLinkAndReturns(t *testing.T) {
	l := newLab(t)
	a, b, c := triangle(l)
	a.Pinger(b.IPv4)
	wire := l.Between(a, b)
	wire.DropTo(b, lab.Randomly(0.2))
	awaitPath(l, a, b, c)
	a.AwaitWarning("link to b is lossy")
	if p := a.Peer(b); p.LossOut < 0.05 || p.LossIn > 0.02 {
		t.Errorf("the link shows as %+v", p)
	}
	wire.Heal()
	l.WaitFor(90*time.Second, "traffic is back", func() bool { return a.RouteTo(b).Via == b.Name })
}

func TestTheOperatorsWordMovesTraffic(t *testing.T) {
	l := newLab(t)
	a, b, c := triangle(l)
	a.Forget(b.Name)
	say := func(n *lab.Node, settings ...string) {
		n.Configure(append(settings, `strategy "gossip" { `+byHops+` }`)...)
		n.Reload()
	}
	block := func(setting string) string {
		return fmt.Sprintf("peer \"b\" {\naddress = %q\n%s\n}", l.Between(a, b).Port(b).Endpoint(), setting)
	}
	for _, setting := range []string{`cost = "10s"`, `backup = true`} {
		say(a, block(setting))
		awaitPath(l, b, a, c)
		say(a, block(""))
		awaitPath(l, b, a, a)
	}
	say(a, block("backup = true"))
	awaitPath(l, b, a, c)
	say(c, "relay = false")
	awaitPath(l, b, a, a)
	b.Reach(a.IPv4)
}

func TestAPingASecondIsCheap(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b")
	a, b := line[0], line[1]
	startPromptly(l, line...)
	a.Reach(b.IPv4)
	a.Spawn("ping", "-n", "-c", "60", b.IPv4.String())
	l.Wait("the link carries the ping, and under 700 B/s in all", func() bool {
		rate := l.Between(a, b).Port(a).BytesPerSecond(5 * time.Second)
		return rate > 250 && rate < 700
	})
}

func TestAFullQueueMovesNoRoute(t *testing.T) {
	l := newLab(t)
	lab.Need(t, "iperf3", "tc")
	a, b, _ := triangle(l)
	l.Between(a, b).Throttle(5, 2*time.Second)
	ping, wait := a.Pinger(b.IPv4), flood(a, b, 1, 15*time.Second)
	wait()
	if pings := ping.Stop(); pings.Max < 500*time.Millisecond {
		t.Errorf("no queue formed: %v", pings)
	}
	if moves := strings.Count(a.Log(), "link avoided"); moves > 1 {
		t.Errorf("the link was left %d times", moves)
	}
}

func TestOneNeighboursQueueCostsAnotherNoPing(t *testing.T) {
	l := newLab(t)
	lab.Need(t, "iperf3", "tc")
	line := l.Line("bystander", "hub", "slow")
	bystander, hub, slow := line[0], line[1], line[2]
	startPromptly(l, line...)
	hub.AwaitCarrier(slow, status.UDP)
	ping := steadyPinger(hub, bystander)
	// With these queues deep, it is the node's send buffer that overflows, however the cores are shared.
	port := l.Between(hub, slow).Port(hub)
	for _, device := range []string{port.Name, "plait0"} {
		hub.Run("ip", "link", "set", device, "txqueuelen", "30000")
	}
	port.Throttle(10)
	slow.Spawn("iperf3", "--server", "--one-off", "--forceflush", "--bind", slow.IPv4.String()).AwaitLog("listening")
	hub.Spawn("iperf3", "--client", slow.IPv4.String(), "--udp", "--bitrate", "40M", "--length", "1300", "--time", "60")
	l.Wait("the hub drops what it has no room for", func() bool { return hub.Status().Drops["send_failed"] > 1000 })
	ping.Await(300)
	if pings := ping.Finish(); pings.LostPercent() >= 0.5 {
		t.Error(pings)
	}
}

func TestAShortcutAndItsSubnetOutliveTheHub(t *testing.T) {
	l := newLab(t)
	host, printer := l.Host("b"), l.Host("printer")
	lan := l.Wire(host, printer)
	printer.Gateway(lan.Port(host))
	host.Forward()
	h := homes{a: l.Node("a"), b: routerOf(l, host, lan), hub: l.Node("hub")}.wire(l).start(l)
	address := lan.Port(printer).IPv4
	h.a.Reach(address)
	ping := h.a.Pinger(address)
	l.Wait("both ends take a shortcut", h.direct)
	h.hub.Stop()
	ping.Await(800) // well past the time for which a lost router's routes stay
	expectNoLoss(t, ping)
}

func TestAShortcutFormsToASecondAddress(t *testing.T) {
	l := newLab(t)
	a, hub, server := l.Node("a"), l.Node("hub"), l.Node("server")
	internet := l.LAN(hub, server)
	l.NAT(lab.Cone, internet, a)
	port := internet.Port(server)
	second := netip.AddrFrom4([4]byte(append(port.IPv4.AsSlice()[:3], 200)))
	server.AddAddress(port.Name, netip.PrefixFrom(second, internet.IPv4.Bits()))
	a.DialAt(hub.Name, internet.Port(hub).Endpoint())
	hub.DialAt(server.Name, second.String())
	startPromptly(l, server, hub, a)
	a.Pinger(server.IPv4)
	l.Wait("both ends take a shortcut", homes{a: a, b: server}.direct)
}
