package scenarios

import (
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/core/status"
)

// Each moves three times, since a node that moves often must not be taken for a link that flaps.
func TestRoaming(t *testing.T) {
	for name, end := range map[string]int{"the dialler": 0, "the dialled": 1} {
		t.Run(name, func(t *testing.T) {
			vlab.EachStrategy(t, func(l *vlab.Lab) {
				a, b, wire := wiredPair(l)
				startLinked(l, a, b)
				ping, stream := steadyPinger(a, b), a.Stream(b, b.IPv4, trickle)
				for range 3 {
					awaitBothCarriers(a, b, status.UDP)
					wire.Port([]*vlab.Node{a, b}[end]).Roam()
					ping.Await(100)
				}
				l.AtMost("the worst outage", outage(ping), 900*ms)
				expectFlow(l, stream)
			})
		})
	}
}

func TestRoamingOfANAT(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		a, hub := l.Node("a"), l.Node("hub")
		nat := l.NAT(vnet.Cone, l.LAN(hub), a)
		a.Dial(hub)
		startLinked(l, hub, a)
		ping, stream := steadyPinger(a, hub), a.Stream(hub, hub.IPv4, trickle)
		nat.Outside.Roam()
		// Messages wait for the TCP side, even if frames do not.
		l.AtMost("the move of the connection", l.Wait("the link has the new address", func() bool {
			address, _ := netip.ParseAddrPort(hub.Peer(a).Address)
			return address.Addr() == nat.Outside.Address()
		}), 400*ms)
		l.AtMost("the outage", outage(ping), 600*ms)
		expectFlow(l, stream)
	})
}
