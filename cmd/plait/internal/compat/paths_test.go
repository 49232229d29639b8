//go:build linux

package compat

import (
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

func TestMarkedFramesCrossOldRelaysAndSpareOldDestinations(t *testing.T) {
	l := newLab(t)
	ring := l.Ring("new1", "old1", "new2", "old2")
	from, oldRelay, to := ring[0], ring[1], ring[2]
	const byHops = `strategy "gossip" { metric = "hops" }`
	mix(t, ring, byHops)
	for _, n := range []*lab.Node{from, to} {
		n.Configure(byHops, "traffic \"pings\" {\nprotocol = \"icmp\"\npaths = \"duplicate\"\n}", `traffic "rest" { paths = "spread" }`)
	}
	l.Start(ring...)
	awaitLine(l, ring...)
	l.Wait("both ends have an alternate", func() bool { return from.RouteTo(to).Alternates != "" && to.RouteTo(from).Alternates != "" })
	for _, far := range []*lab.Node{to, oldRelay} {
		from.Reach(far.IPv4)
		from.SendTCP(far, far.IPv4, 2e6)
	}
	expectNothingMisread(t, ring...)

	ping := from.Pinger(to.IPv4)
	ping.Await(30)
	l.Between(oldRelay, to).Drop(lab.Everything)
	ping.Await(100)
	expectNoLoss(t, ping)
}

func TestASiteWithUplinksKeepsOnePathToAnOldHub(t *testing.T) {
	l := newLab(t)
	site, hub := l.Node("new"), l.Node("old")
	office := l.Office(site, hub)
	mix(t, []*lab.Node{site, hub})
	site.Configure(office.Uplinks("backup = true"))
	site.DialAt(hub.Name, office.Hub.Endpoint())
	l.Start(hub, site)
	site.Pinger(hub.IPv4)
	awaitUplink := func(name string) {
		l.Wait("the link crosses "+name, func() bool {
			p := site.Peer(hub)
			return p.State == status.Up && len(*p.Paths) == 1 && (*p.Paths)[0].Uplink == name
		})
		site.Reach(hub.IPv4)
	}
	awaitUplink("first")
	office.Wires[0].Drop(lab.Everything)
	awaitUplink("second")
	office.Wires[0].Heal()
	awaitUplink("first")
}

// An old relay cannot say what its links take, and an old destination takes nothing larger
// than its sender made it.
func TestTCPOnJumboLinksKeepsItsSegmentsBesideAnOldNode(t *testing.T) {
	l := newLab(t)
	line := l.Line("new1", "old", "new2")
	from := line[0]
	mix(t, line, "shortcuts = false")
	for _, end := range []*lab.Node{from, line[2]} {
		l.Between(end, line[1]).SetMTU(9000)
		l.Between(end, line[1]).Unbatch()
	}
	startLine(l, line...)
	for _, to := range line[1:] {
		from.Reach(to.IPv4)
		wire, stream := from.Capture(l.Between(from, line[1]).Port(from).Name), from.Stream(to, to.IPv4, 4e6)
		from.Pinger(to.IPv4).Await(100)
		stream.Stop()
		const frameKind = 1
		longest := 0
		for _, d := range wire.Stop().Datagrams() {
			if d.Data[0] == frameKind {
				longest = max(longest, len(d.Data))
			}
		}
		if longest != 1380+64 {
			t.Errorf("the longest frame for %s has %d bytes", to.Name, longest)
		}
	}
	expectNothingMisread(t, line...)
}
