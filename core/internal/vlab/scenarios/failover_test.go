package scenarios

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/transport/identity"
)

func TestFailoverWhenTheFarLinkFallsSilent(t *testing.T) {
	eachWay(t, func(l *vlab.Lab, w way) {
		diamond := l.Ring("a", "b", "d", "c")
		a, relay, d := diamond[0], diamond[1], diamond[2]
		startLinked(l, diamond...)
		ping := steadyPinger(a, d)
		// The answers may take the other side, and the fault is to hit what is in use.
		via := a.RouteTo(d).Via
		if w == backward {
			via = d.RouteTo(a).Via
		}
		if via != relay.Name {
			relay = diamond[3]
		}
		w.of(l.Between(relay, d), relay, d).Cut()
		l.AtMost("the outage", outage(ping), 900*ms)
	})
}

func TestARingCarriesOnPastADeadRelay(t *testing.T) {
	for name, test := range map[string]struct {
		end          func(*vlab.Node)
		tree, others time.Duration
	}{
		"stopped":     {(*vlab.Node).Stop, 200 * ms, 30 * ms},
		"killed":      {(*vlab.Node).Kill, 200 * ms, 30 * ms},
		"powered off": {(*vlab.Node).PowerOff, time.Second, 900 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			vlab.EachStrategy(t, func(l *vlab.Lab) {
				ring := l.Ring("a", "b", "c", "d", "e", "f")
				a, d := ring[0], ring[3]
				for _, n := range ring {
					n.Config.Shortcuts = false
				}
				startLinked(l, ring...)
				ping, stream := steadyPinger(a, d), a.Stream(d, d.IPv4, trickle)
				via := a.RouteTo(d).Via
				test.end(ring[slices.IndexFunc(ring, func(n *vlab.Node) bool { return n.Name == via })])
				l.AtMost("the outage", outage(ping), forTree(l, test.tree, test.others))
				expectFlow(l, stream)
				if now := a.RouteTo(d); now.Strategy != l.Strategy || now.Via == via {
					l.Errorf("afterwards a's route to d is %+v", now)
				}
			})
		})
	}
}

func TestAKilledNodeRejoinsAtOnce(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("dialler", "relay", "listener")
		first, last := line[0], line[2]
		startLinked(l, line...)
		first.Reach(last.IPv4)
		for _, n := range line {
			time.Sleep(10 * time.Second)
			n.Kill()
			l.Start(n)
			l.AtMost("the return of the "+n.Name, first.Reach(last.IPv4), forTree(l, 200*ms, 100*ms))
		}
	})
}

func TestASubnetFailsOverToItsSecondRouter(t *testing.T) {
	for name, shortcut := range map[string]bool{"relayed": false, "by a shortcut": true} {
		t.Run(name, func(t *testing.T) {
			vlab.EachStrategy(t, func(l *vlab.Lab) {
				printer, hub, client := l.Host("printer"), l.Node("hub"), l.Node("client")
				lan := l.LAN(printer)
				router := func(name string) *vlab.Node {
					return l.Enrol(identity.Request{Name: name, Subnets: []netip.Prefix{lan.Prefix}})
				}
				first, second := router("first"), router("second")
				l.LAN(hub, client, first, second)
				for _, n := range []*vlab.Node{client, first, second} {
					n.Dial(hub)
					n.Config.Shortcuts = shortcut
				}
				// The printer answers by the router that survives.
				lan.Join(first)
				printer.Gateway(lan.Join(second))
				startLinked(l, hub, client, first, second)
				time.Sleep(5 * time.Second)

				client.Reach(lan.Port(printer).Address())
				ping := client.Pinger(lan.Port(printer).Address())
				ping.Await(100)
				if client.RouteTo(first).Shortcut != shortcut || first.Status().Traffic.Received.Packets < 100 {
					l.Fatalf("the router with the lower id does not serve, or not by the way under test: %+v", client.RouteTo(first))
				}
				first.PowerOff()
				l.AtMost("the outage", outage(ping), 900*ms)
			})
		})
	}
}

func TestTheSecondExitTakesOverInTime(t *testing.T) {
	for name, shortcut := range map[string]bool{"relayed": false, "by a shortcut": true} {
		t.Run(name, func(t *testing.T) {
			vlab.EachStrategy(t, func(l *vlab.Lab) {
				hub, client, web := l.Node("hub"), l.Node("client"), netip.MustParseAddr("203.0.113.80")
				second, first := l.Enrol(identity.Request{Name: "second", Exit: new(true)}), l.Enrol(identity.Request{Name: "first", Exit: new(true)})
				l.LAN(hub, client, first, second)
				for _, n := range []*vlab.Node{client, first, second} {
					n.Dial(hub)
					n.Config.Shortcuts = shortcut
				}
				// Each exit stands in for the internet behind it.
				first.AddLoopback(web)
				second.AddLoopback(web)
				client.RouteToDevice(netip.PrefixFrom(web, 32))
				client.Config.Exit = &config.Exit{Via: []string{"first", "second"}}
				startLinked(l, hub, client, first, second)
				time.Sleep(5 * time.Second)

				client.Reach(web)
				ping := client.Pinger(web)
				ping.Await(100)
				if client.RouteTo(first).Shortcut != shortcut || first.Status().Traffic.Received.Packets < 100 {
					l.Fatalf("the first exit does not serve, or not by the way under test: %+v", client.RouteTo(first))
				}
				first.PowerOff()
				l.AtMost("the outage", outage(ping), 900*ms)
			})
		})
	}
}
