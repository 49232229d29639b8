//go:build linux

package e2e

import (
	"fmt"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// homes is two nodes behind a NAT each, and a public one that both dial.
type homes struct {
	a, b, hub  *lab.Node
	natA, natB *lab.NAT
	internet   *lab.Segment
}

func newHomes(l *lab.Lab) homes {
	return homes{a: l.Node("a"), b: l.Node("b"), hub: l.Node("hub")}.wire(l)
}

func (h homes) wire(l *lab.Lab) homes {
	h.internet = l.LAN(h.hub)
	h.natA, h.natB = l.NAT(lab.Cone, h.internet, h.a), l.NAT(lab.Cone, h.internet, h.b)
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
	h := newHomes(l).start(l)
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
		h := newHomes(l).start(l)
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
