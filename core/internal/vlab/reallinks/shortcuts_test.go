package reallinks

import (
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/transport/identity"
)

func direct(a, b *vlab.Node) func() bool {
	return func() bool { return a.RouteTo(b).Shortcut && b.RouteTo(a).Shortcut }
}

// behindNATs puts each node behind a NAT of its own, from where it dials a hub.
func behindNATs(l *vlab.Lab, nodes ...*vlab.Node) (hub *vlab.Node, internet *vnet.Segment) {
	hub = l.Node("hub")
	internet = l.LAN(hub)
	for _, n := range nodes {
		l.NAT(vnet.Cone, internet, n)
		n.DialAt("hub", vlab.Endpoint(internet.Port(hub).Address()))
	}
	internet.Set(netem.Conditions{Delay: 5 * ms})
	return hub, internet
}

// site is a router, and the address of a host on the LAN that it serves.
func site(l *vlab.Lab, name string) (router *vlab.Node, host netip.Addr) {
	pc := l.Host(name + "-pc")
	lan := l.LAN(pc)
	router = l.Enrol(identity.Request{Name: name, Subnets: []netip.Prefix{lan.Prefix}})
	pc.Gateway(lan.Join(router))
	return router, lan.Port(pc).Address()
}

func TestAShortcutOutlivesTheHub(t *testing.T) {
	for name, end := range map[string]func(*vlab.Node){"stopped": (*vlab.Node).Stop, "powered off": (*vlab.Node).PowerOff} {
		t.Run(name, func(t *testing.T) {
			vlab.EachStrategy(t, func(l *vlab.Lab) {
				a := l.Node("a")
				b, printer := site(l, "b")
				a.Config.Listen = nil
				hub, internet := behindNATs(l, a, b)
				l.Start(hub, a, b)
				a.Reach(printer)
				ping, stream := a.PingerWith(printer, vlab.PingOptions{Every: 500 * ms}), a.Stream(b, b.IPv4, 20*netem.Kbps)
				l.Wait("both take a shortcut", direct(a, b))
				end(hub)
				time.Sleep(7 * time.Minute) // past several renewals of keys, and the time for which a member is kept
				internet.Stall(5 * s)
				time.Sleep(time.Minute)
				ping.ExpectNoLoss()
				l.AtMost("the stream's stall", stream.Stop().Stall, 6*s)
			})
		})
	}
}

func TestAPingASecondOverAShortcutIsCheap(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		a, b := l.Node("a"), l.Node("b")
		hub, _ := behindNATs(l, a, b)
		l.Start(hub, a, b)
		time.Sleep(5 * time.Minute)
		a.PingerWith(b.IPv4, vlab.PingOptions{Every: s})
		l.Wait("both take a shortcut", direct(a, b))
		total := func() uint64 { received, sent := a.Ports()[0].Bytes(); return received + sent }
		before := total()
		l.Hold(5*time.Minute, "both keep it", direct(a, b))
		if cost := (total() - before) / 300; cost >= 700 {
			l.Errorf("the uplink carries %d B/s", cost)
		} else {
			l.Logf("%d B/s", cost)
		}
	})
}

func TestAShortcutFormsToANodeThatIsDialledAtItsSecondAddress(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		a, server := l.Node("a"), l.Node("server")
		hub, internet := behindNATs(l, a)
		hub.DialAt("server", vlab.Endpoint(internet.Join(server).AddAddress()))
		internet.Set(netem.Conditions{Delay: 5 * ms})
		l.Start(hub, a, server)
		l.AwaitLinks(hub, a)
		a.Reach(server.IPv4)
		ping := a.Pinger(server.IPv4)
		l.AtMost("the shortcut", l.Wait("both take a shortcut", direct(a, server)), s)
		l.Hold(10*s, "both keep it", direct(a, server))
		ping.ExpectNoLoss()
	})
}
