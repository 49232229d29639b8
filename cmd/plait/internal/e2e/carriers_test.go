//go:build linux

package e2e

import (
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// wiredPair is two nodes that have not started, of which the first dials the second.
func wiredPair(l *lab.Lab) (a, b *lab.Node, wire *lab.Segment) {
	a, b = l.Node("a"), l.Node("b")
	return a, b, l.Link(a, b)
}

func awaitBothCarriers(a, b *lab.Node, carrier status.Carrier) time.Duration {
	return a.AwaitCarrier(b, carrier) + b.AwaitCarrier(a, carrier)
}

func udpBlockedAtStart(t lab.T, l *lab.Lab) time.Duration {
	a, b, wire := wiredPair(l)
	wire.Drop(lab.UDP)
	startPromptly(l, b)
	startPromptly(l, a)
	took := a.Reach(b.IPv4)
	awaitBothCarriers(a, b, status.TCP)
	t.Logf("%v", a.SendTCP(b, b.IPv4, 10e6))
	return took
}

func udpBlocked(way direction) func(lab.T, *lab.Lab) time.Duration {
	return func(t lab.T, l *lab.Lab) time.Duration {
		a, b, wire := wiredPair(l)
		startPromptly(l, a, b)
		awaitBothCarriers(a, b, status.UDP)
		since := a.Peer(b).Since
		ping, stream := steadyPinger(a, b), a.Stream(b, b.IPv4, 2e6)
		way.drop(wire, a, b, lab.UDP)
		awaitBothCarriers(a, b, status.TCP)
		took := outage(t, ping)
		t.Logf("%v", stream.Stop())
		if !a.Peer(b).Since.Equal(since) {
			t.Errorf("the link was reset")
		}
		return took
	}
}

func udpReturns(t lab.T, l *lab.Lab) time.Duration {
	a, b, wire := wiredPair(l)
	startPromptly(l, a, b)
	awaitBothCarriers(a, b, status.UDP)
	stream := a.Stream(b, b.IPv4, 2e6)
	wire.Drop(lab.UDP)
	awaitBothCarriers(a, b, status.TCP)
	ping := steadyPinger(a, b)
	wire.Heal()
	took := awaitBothCarriers(a, b, status.UDP)
	ping.Await(20)
	if pings := ping.Finish(); pings.Lost > 0 {
		t.Errorf("across the return to UDP: %v", pings)
	}
	t.Logf("%v", stream.Stop())
	return took
}

// end picks one of a link's two nodes.
type end int

const (
	theDialler end = iota
	theDialled
)

// roaming returns the worst of three changes of address, since a node that moves
// often must not be taken for a link that flaps.
func roaming(who end) func(lab.T, *lab.Lab) time.Duration {
	return func(t lab.T, l *lab.Lab) time.Duration {
		a, b, wire := wiredPair(l)
		startPromptly(l, a, b)
		ping, stream := steadyPinger(a, b), a.Stream(b, b.IPv4, 2e6)
		for range 3 {
			awaitBothCarriers(a, b, status.UDP)
			wire.Port([]*lab.Node{a, b}[who]).Roam()
			ping.Await(100)
		}
		took, transfer := outage(t, ping), stream.Stop()
		t.Logf("%v", transfer)
		return took
	}
}

// natRenumbered counts the time that the TCP side is stuck too, as messages wait for it.
func natRenumbered(t lab.T, l *lab.Lab) time.Duration {
	a, hub := l.Node("a"), l.Node("hub")
	internet := l.LAN(hub)
	nat := l.NAT(lab.Cone, internet, a)
	a.DialAt(hub.Name, internet.Port(hub).Endpoint())
	startPromptly(l, hub, a)
	awaitBothCarriers(a, hub, status.UDP)
	ping, stream := steadyPinger(a, hub), a.Stream(hub, hub.IPv4, 2e6)
	nat.Outside.Roam()
	stuck := l.Wait("the link has the new address", func() bool {
		address, _ := netip.ParseAddrPort(hub.Peer(a).Address)
		return address.Addr() == nat.Outside.Address()
	})
	took := max(stuck, outage(t, ping))
	t.Logf("%v", stream.Stop())
	return took
}

// mtuShrinks returns the stall of a TCP stream whose path stops taking large datagrams.
func mtuShrinks(_ lab.T, l *lab.Lab) time.Duration {
	a, b, wire := wiredPair(l)
	startPromptly(l, a, b)
	awaitBothCarriers(a, b, status.UDP)
	stream := a.Stream(b, b.IPv4, 2e6)
	a.Pinger(b.IPv4).Await(50)
	wire.Drop(lab.Over(1280))
	l.Wait("a full-size ping passes", func() bool { return a.Ping(b.IPv4, defaultMTU, 100*time.Millisecond) })
	return stream.Stop().Stall
}

func TestAHopThatDropsLargeDatagrams(t *testing.T) {
	t.Parallel()
	for name, ipv6 := range map[string]bool{"over IPv4": false, "over IPv6": true} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t)
			l.IPv6Only = ipv6
			line := l.Line("a", "b", "c")
			a, b, c := line[0], line[1], line[2]
			l.Between(b, c).Drop(lab.Over(1280))
			startPromptly(l, line...)
			a.Reach(c.IPv4)
			awaitBothCarriers(b, c, status.UDP)
			for _, address := range []netip.Addr{c.IPv4, c.IPv6} {
				for _, size := range []int{1100, 1160, 1161, 1280, defaultMTU, 9000} {
					if !a.Ping(address, size, lab.Patience) {
						t.Errorf("a ping of %d bytes to %v got no answer", size, address)
					}
				}
				t.Log(a.SendTCP(c, address, 10e6))
			}
			t.Log(c.SendTCP(a, a.IPv6, 10e6))
			if carrier := b.Peer(c).Carrier; carrier != status.UDP {
				t.Errorf("the narrow link is on %s", carrier)
			}
		})
	}
}
