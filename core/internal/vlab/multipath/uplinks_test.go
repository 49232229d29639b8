package multipath

import (
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/internal/netem"
)

func TestTrafficMovesToTheOtherUplinkAndBack(t *testing.T) {
	for name, dialled := range map[string]bool{"the site dials": false, "the site is dialled": true} {
		t.Run(name, func(t *testing.T) {
			vlab.EachStrategy(t, func(l *vlab.Lab) {
				o := newOffice(l, true)
				if dialled {
					o.hub.DialAt("site", vlab.Endpoint(o.fibre.Port(o.site).Address()))
				}
				o.start()
				defer l.WatchLinks(o.site, o.hub)()
				changes, backup := o.site.WatchRoute(o.hub), o.site.PingerWith(o.hub.IPv4, vlab.PingOptions{Every: 100 * ms})
				for _, outage := range []time.Duration{5 * s, 2 * time.Minute} {
					time.Sleep(30 * s)
					if cost := perSecond(o.mobile, 2*time.Minute); cost >= 30 {
						l.Errorf("the backup carries %d B/s", cost)
					}
					ping := o.site.Pinger(o.hub.IPv4)
					ping.Await(100)
					o.fibre.Cut()
					ping.Await(100)
					l.AtMost("the silence", ping.Stop().Silence, 500*ms)

					l.Hold(outage, "both ends use the backup", func() bool { return o.leadsBy("mobile") })
					ping = o.site.Pinger(o.hub.IPv4)
					o.fibre.Heal()
					l.AtMost("the return", l.Wait("both ends are back", func() bool { return o.leadsBy("fibre") }), 10*s)
					ping.ExpectNoLoss()
				}
				if backup.Stop(); len(changes()) > 0 {
					l.Errorf("the route changed: %v", changes())
				}
			})
		})
	}
}

func TestANewMemberIsHeardOfByTheUplinkThatIsLeft(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		o, late := newOffice(l, true), l.Node("late")
		l.Link(late, o.hub)
		o.start().fibre.Cut()
		l.Start(late)
		l.AtMost("its first answer", late.Reach(o.site.IPv4), 5*s)
	})
}

func TestAOneWayCutOfAnUplinkMovesBothEnds(t *testing.T) {
	for _, inbound := range []bool{false, true} {
		vlab.Run(t, func(l *vlab.Lab) {
			o := newOffice(l, true).start()
			ping := o.site.Pinger(o.hub.IPv4)
			ping.Await(100)
			if inbound {
				o.fibre.To(o.site).Cut()
			} else {
				o.fibre.From(o.site).Cut()
			}
			ping.Await(100)
			l.Hold(30*s, "both ends use the backup", func() bool { return o.leadsBy("mobile") })
			l.AtMost("the silence", ping.Stop().Silence, 900*ms)
		})
	}
}

func TestAnUplinkMayComeGoAndChangeItsAddress(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		o := newOffice(l, false)
		uplinks := o.site.Config.Uplinks
		o.site.Config.Uplinks = nil
		o.site.DialAt("hub", vlab.Endpoint(o.internet.Port(o.hub).Address()))
		start(l, o.site, o.hub)
		o.site.Reach(o.hub.IPv4)
		defer l.WatchLinks(o.site, o.hub)()
		ping := o.site.Pinger(o.hub.IPv4)
		paths := func(count int) func() bool {
			return func() bool { return len(*o.site.Peer(o.hub).Paths) == count && len(*o.hub.Peer(o.site).Paths) == count }
		}
		o.site.Reload(func(c *config.Config) {
			c.Uplinks = slices.Concat(uplinks, []config.Uplink{{Name: "late", Interface: "eth2"}})
		})
		l.Wait("the fibre leads", func() bool { return o.leadsBy("fibre") })
		ping.ExpectNoLoss()

		ping = o.site.Pinger(o.hub.IPv4)
		o.fibre.Port(o.site).Roam()
		l.Wait("the fibre leads from its new address", func() bool {
			return o.leadsBy("fibre") && (*o.site.Peer(o.hub).Paths)[0].Local == o.fibre.Port(o.site).Address().String()
		})
		l.Wait("the old path has gone", paths(2))
		o.site.AwaitWarning("uplink late is not in use")
		o.internet.Join(o.site)
		l.Wait("the new interface has a path", paths(3))
		o.site.Reload(func(c *config.Config) { c.Uplinks = nil })
		l.Wait("one path is left", paths(1))
		l.AtMost("the silence", ping.Stop().Silence, 500*ms)
	})
}

func TestANeighbourBehindANATIsAskedToDialTheOtherUplink(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		server, client := l.Node("server"), l.Node("client")
		first, second := l.LAN(server), l.LAN(server)
		nat := l.NAT(vnet.Symmetric, first, client)
		router := l.Host("router")
		nat.Route(second.Prefix, first.Join(router))
		server.Gateway(second.Join(router))
		server.Config.Uplinks = []config.Uplink{{Name: "first", Interface: "eth0"}, {Name: "second", Interface: "eth1"}}
		client.DialAt("server", vlab.Endpoint(first.Port(server).Address()))
		start(l, server, client)
		l.Wait("the link has a path to each uplink", func() bool {
			paths := *client.Peer(server).Paths
			return len(paths) == 2 && paths[0].PeerUplink == "first" && paths[1].PeerUplink == "second"
		})
	})
}

func TestABackupUplinkCarriesNoShortcutWhileItIsSpared(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		o, far := newOffice(l, true), l.Node("far")
		o.internet.Join(far)
		far.Gateway(o.internet.Port(o.provider))
		far.DialAt("hub", vlab.Endpoint(o.internet.Port(o.hub).Address()))
		o.internet.Between(far, o.hub).Set(netem.Conditions{Delay: 50 * ms})
		l.Start(far)
		o.start()
		o.site.PingerWith(far.IPv4, vlab.PingOptions{Every: 50 * ms})
		direct := func() bool { return o.site.RouteTo(far).Shortcut && far.RouteTo(o.site).Shortcut }
		for range 2 {
			l.WaitFor(3*time.Minute, "both take a shortcut", direct)
			if cost := perSecond(o.mobile, 2*time.Minute); cost >= 30 {
				l.Errorf("the backup carries %d B/s", cost)
			}
			o.fibre.Cut()
			time.Sleep(time.Minute)
			l.Wait("both take a shortcut by the backup", direct)
			o.fibre.Heal()
			time.Sleep(40 * s)
		}
	})
}

func TestNoRouteMovesWhenASiteWithTwoHubsLosesAnUplink(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		o, other := newOffice(l, true), l.Node("other")
		o.internet.Join(other)
		other.Gateway(o.internet.Port(o.provider))
		other.DialAt("hub", vlab.Endpoint(o.internet.Port(o.hub).Address()))
		o.site.DialAt("other", vlab.Endpoint(o.internet.Port(other).Address()))
		o.internet.Set(netem.Conditions{Delay: 5 * ms})
		l.Start(other)
		o.start()
		ping := o.site.Pinger(o.hub.IPv4)
		ping.Await(200)
		changes := o.site.WatchRoute(o.hub)
		o.fibre.Cut()
		time.Sleep(8 * s)
		if l.AtMost("the silence", ping.StopNow().Silence, 600*ms); len(changes()) > 0 {
			l.Errorf("the route changed: %v", changes())
		}
	})
}
