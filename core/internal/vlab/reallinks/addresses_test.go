package reallinks

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/transport/identity"
)

func TestAnAddressCountsOnlyOnceItHasAnswered(t *testing.T) {
	for name, dialler := range map[string]int{"at the dialler": 0, "at the dialled": 1} {
		t.Run(name, func(t *testing.T) {
			vlab.Run(t, func(l *vlab.Lab) {
				router, printer := site(l, "router")
				pair := l.Line("a", "b")
				victim, neighbour, wire := pair[dialler], pair[1-dialler], l.Between(pair[0], pair[1])
				l.Link(victim, router)
				start(l, victim, neighbour, router)
				victim.Reach(neighbour.IPv4)
				for _, forged := range []netip.Addr{printer, netip.MustParseAddr("192.0.2.9")} {
					ping := victim.PingerWith(neighbour.IPv4, twentyASecond)
					wire.To(victim).RewriteSource(forged)
					time.Sleep(4 * s)
					wire.To(victim).RewriteSource(netip.Addr{})
					time.Sleep(s)
					ping.ExpectNoLoss()
					if victim.Logged("carrier changed") > 0 {
						l.Errorf("frames went to %v", forged)
					}
				}
			})
		})
	}
}

// Each site's router is its hosts' way to the other site, so two hosts that are also
// members could find each other through the routers' tunnel.
func TestAShortcutNeverRunsInsideTheTunnelOfTwoRouters(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		var routers, laptops []*vlab.Node
		for _, name := range []string{"east", "west"} {
			laptop := l.Node(name + "-laptop")
			lan := l.LAN(laptop)
			router := l.Enrol(identity.Request{Name: name, Subnets: []netip.Prefix{lan.Prefix}})
			laptop.Gateway(lan.Join(router))
			laptop.Dial(router)
			laptop.Config.Subnets.Accept = false
			routers, laptops = append(routers, router), append(laptops, laptop)
		}
		for i, laptop := range laptops {
			laptop.Route(routers[1-i].Credentials.Certificate.Subnets[0], l.Between(laptop, routers[i]).Port(routers[i]))
		}
		l.Link(routers[0], routers[1])
		l.Start(slices.Concat(routers, laptops)...)
		for _, far := range []*vlab.Node{laptops[1], routers[1]} {
			laptops[0].Reach(far.IPv4)
			ping := laptops[0].Pinger(far.IPv4)
			l.Hold(20*s, "there is no shortcut", func() bool { return !laptops[0].RouteTo(far).Shortcut && !far.RouteTo(laptops[0]).Shortcut })
			ping.ExpectNoLoss()
		}
		if inside := routers[0].Status().Traffic.Sent.Packets; inside > 0 {
			l.Errorf("%d packets entered the tunnel at a router", inside)
		}
	})
}
