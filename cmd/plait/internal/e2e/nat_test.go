//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// homes is two nodes behind a NAT each, and a public one that both dial.
type homes struct {
	a, b, hub  *lab.Node
	natA, natB *lab.NAT
	internet   *lab.Segment
}

func newHomes(l *lab.Lab, mapping lab.Mapping) homes {
	h := homes{a: l.Node("a"), b: l.Node("b"), hub: l.Node("hub")}
	h.internet = l.LAN(h.hub)
	h.natA, h.natB = l.NAT(mapping, h.internet, h.a), l.NAT(mapping, h.internet, h.b)
	for _, n := range []*lab.Node{h.a, h.b} {
		n.DialAt(h.hub.Name, h.internet.Port(h.hub).Endpoint())
	}
	return h
}

func (h homes) start(l *lab.Lab) homes {
	startPromptly(l, h.hub, h.a, h.b)
	l.Wait("the homes have routes to each other", func() bool { return h.a.RouteTo(h.b).Via != "" && h.b.RouteTo(h.a).Via != "" })
	return h
}

func (h homes) direct() bool { return h.a.RouteTo(h.b).Shortcut && h.b.RouteTo(h.a).Shortcut }

func (h homes) relayed() bool { return !h.a.RouteTo(h.b).Shortcut && !h.b.RouteTo(h.a).Shortcut }

// from selects what a NAT sends over IPv4, by the source address's place in the header.
func (homes) from(nat *lab.NAT) lab.Filter {
	return lab.Filter(fmt.Sprintf("@nh,96,32 %#x", nat.Outside.IPv4.AsSlice()))
}

func shortcutSetUp(t lab.T, l *lab.Lab) time.Duration {
	h := newHomes(l, lab.Cone).start(l)
	ping := h.a.Pinger(h.b.IPv4)
	took := l.Wait("both ends take a shortcut", h.direct)
	before := h.hub.Status().Traffic.Relayed.Packets
	ping.Await(100)
	if relayed := h.hub.Status().Traffic.Relayed.Packets - before; relayed > 100 {
		t.Errorf("the hub still relayed %d frames during 100 pings", relayed)
	}
	if pings := ping.Finish(); pings.Lost > 0 || pings.Duplicates > 0 {
		t.Errorf("from the first ping on: %v", pings)
	}
	// Traffic leaves a shortcut for as long as one of its probes is 50 ms late.
	l.Wait("a trace shows the shortcut as one hop", func() bool {
		trace := h.a.Trace(h.b)
		return trace.Shortcut && len(trace.Hops) == 1
	})
	return took
}

func shortcutDeath(way direction) func(lab.T, *lab.Lab) time.Duration {
	return func(t lab.T, l *lab.Lab) time.Duration {
		h := newHomes(l, lab.Cone).start(l)
		// Traffic from the far end keeps one direction busy, whatever becomes of the pings.
		ping, _ := h.a.Pinger(h.b.IPv4), h.b.Pinger(h.a.IPv4)
		l.Wait("both ends take a shortcut", h.direct)
		h.internet.DropTo(h.natB, h.from(h.natA))
		if way == bothWays {
			h.internet.DropTo(h.natA, h.from(h.natB))
		}
		l.Wait("both ends have left the shortcut", h.relayed)
		return outage(t, ping)
	}
}

func TestSymmetricNATsStayRelayed(t *testing.T) {
	l := newLab(t)
	h := newHomes(l, lab.Symmetric).start(l)
	ping := h.a.Pinger(h.b.IPv4)
	l.Hold(7*time.Second, "traffic is relayed", h.relayed)
	expectNoLoss(t, ping)
}

func TestNATMappingsAreKeptAlive(t *testing.T) {
	const expiry = 6 // an idle lane pings within 4 s, and the rest is for a stalled machine
	l := newLab(t)
	h := newHomes(l, lab.Cone)
	h.natA.ExpireAfter(expiry)
	h.natB.ExpireAfter(expiry)
	h.start(l)
	ping := h.a.Pinger(h.b.IPv4)
	l.Wait("both ends take a shortcut", h.direct)
	ping.Stop()
	checkLinks := watchLinks(t, h.a, h.b, h.hub)

	time.Sleep((2*expiry + 2) * time.Second)
	l.Wait("the idle shortcut shows", h.direct) // with no traffic, no new one is made
	// Only a mapping that is still there lets in the first packet from outside.
	if !h.hub.Ping(h.b.IPv4, 84, recoveryDeadline) || !h.b.Ping(h.a.IPv4, 84, recoveryDeadline) {
		t.Error("a ping after the pause was lost")
	}
	if strings.Contains(h.hub.Log(), "carrier changed") {
		t.Error("a link left UDP")
	}
	checkLinks()
}

func TestAShortcutIsUsedOnlyWhileItIsBetter(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "hub", "b")
	h := homes{a: line[0], hub: line[1], b: line[2]}
	// Each end's address is on its wire to the hub. The direct way there is one of these.
	quick, slow := l.Wire(h.a, h.b), l.SlowWire(h.a, h.b, 20*time.Millisecond, 0)
	address := func(n *lab.Node) string { return l.Between(h.hub, n).Port(n).IPv4.String() }
	steer := func(wire *lab.Segment) {
		for from, to := range map[*lab.Node]*lab.Node{h.a: h.b, h.b: h.a} {
			from.Run("ip", "route", "replace", address(to), "via", wire.Port(to).IPv4.String(), "src", address(from))
		}
	}
	for _, n := range line {
		n.Sysctl("net.ipv4.conf.all.rp_filter", "2")
	}
	steer(slow)
	h.start(l)
	awaitBothCarriers(h.a, h.hub, status.UDP)
	ping := h.a.Pinger(h.b.IPv4)
	l.Hold(3*time.Second, "traffic keeps off the slow shortcut", h.relayed)
	steer(quick)
	t.Log("taken after", l.Wait("traffic takes the quick shortcut", h.direct))
	steer(slow)
	t.Log("left after", l.Wait("traffic leaves the slow shortcut", h.relayed))
	expectNoLoss(t, ping)

	ping = h.a.Pinger(h.b.IPv4)
	steer(quick)
	l.Wait("traffic takes the quick shortcut again", h.direct)
	quick.Drop(lab.Randomly(0.25))
	l.WaitFor(2*lab.Patience, "200 pings in a row avoid the lossy shortcut", func() bool {
		sample := h.a.Pinger(h.b.IPv4)
		sample.Await(200)
		return sample.Stop().Lost == 0
	})
	t.Log(ping.Stop())
}
