package scenarios

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
)

func TestANodeThatStartsBeforeItsNetworkAndItsResolver(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		a, b, other := l.Node("a"), l.Node("b"), l.Node("other")
		awaitError := func(text string) {
			l.Helper()
			l.Wait("a's peer has the error "+text, func() bool { return strings.Contains(a.Peer(b).Error, text) })
		}
		a.DialAt(b.Name, "b.plait.test:7524")
		l.SilenceResolver(true)
		l.Start(a, b, other)
		awaitError("cannot look up b.plait.test: i/o timeout")
		l.SilenceResolver(false)
		awaitError("cannot look up b.plait.test: no such host")

		lan := l.LAN(b, other)
		vacant := lan.Port(other).Address()
		lan.Port(other).Roam()
		l.SetName("b.plait.test", vacant, lan.Port(other).Address(), lan.Port(b).Address())
		awaitError("unreachable")
		lan.Join(a)
		l.AtMost("linking, with one address dead and one another member's", a.AwaitCarrier(b, status.UDP), 1600*ms)
		if row := a.Peer(other); row.State == status.Up {
			l.Errorf("a has a link to the wrong member: %+v", row)
		}

		b.Stop()
		lan.Port(b).Roam()
		l.SetName("b.plait.test", lan.Port(b).Address())
		l.Start(b)
		l.AtMost("reaching b at its new address", a.Reach(b.IPv4), 1600*ms)
	})
}

func TestNodesThatDialEachOtherKeepOneLink(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		a, b, wire := wiredPair(l)
		wire.Set(netem.Conditions{Delay: 10 * ms}) // so that the dials cross
		b.Dial(a)
		startLinked(l, a, b)
		time.Sleep(time.Second)
		linksHeld, ping := l.WatchLinks(a, b), steadyPinger(a, b)
		l.Hold(10*time.Second, "there is one connection", func() bool { return a.Connections() == 1 && b.Connections() == 1 })
		ping.ExpectNoLoss()
		linksHeld()
	})
}

func TestTheFirstPacketIsHeldForTheHandshake(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c", "d")
		a, d := line[0], line[3]
		startLinked(l, line...)
		time.Sleep(10 * time.Second)
		if sessions := a.Status().Sessions; sessions != 0 {
			l.Fatalf("a has %d sessions before any traffic", sessions)
		}
		if !a.Ping(d.IPv4, pingSize, time.Second) {
			l.Error("the only ping got no answer")
		}
	})
}

func TestTraceShowsEachHop(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c", "d")
		for i := range 3 {
			l.Between(line[i], line[i+1]).Set(netem.Conditions{Delay: 5 * ms})
		}
		startLinked(l, line...)
		line[0].Reach(line[3].IPv4)
		trace := line[0].Trace(line[3])
		if !trace.Reached || trace.Strategy != l.Strategy || len(trace.Hops) != 3 {
			l.Fatalf("the trace is %+v", trace)
		}
		for i, hop := range trace.Hops {
			if hop.Name != line[i+1].Name || hop.RTTMs < float64(10*(i+1)) {
				l.Errorf("hop %d is %+v", i+1, hop)
			}
		}
	})
}

func TestClonesAreNamedAndTheMeshStaysQuiet(t *testing.T) {
	for name, attachment := range map[string]int{"on one neighbour": 0, "far apart": 2} {
		t.Run(name, func(t *testing.T) {
			vlab.Run(t, func(l *vlab.Lab) {
				line, twin := l.Line("a", "b", "c"), l.Node("twin")
				clone := l.Clone(twin, "clone")
				l.Link(twin, line[0])
				l.Link(clone, line[attachment])
				l.Start(slices.Concat(line, []*vlab.Node{twin})...)
				line[2].Reach(twin.IPv4)
				l.Start(clone)
				for _, n := range line[:attachment+1] {
					n.AwaitWarning("two live machines have the certificate of twin")
				}
				time.Sleep(30 * time.Second)
				if cost := bytesPerSecond(l.Between(line[0], line[1]), time.Minute); cost > 2000 {
					l.Errorf("a link carries %.0f bytes a second", cost)
				}
				line[0].AwaitWarning("certificate of twin")
				line[0].Reach(line[2].IPv4)
			})
		})
	}
}

func TestAMachineThatRebootsElsewhereIsNoClone(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		a, b, wire := wiredPair(l)
		wire.BlockUDP() // on TCP, the old link takes longest to be found dead
		l.Start(a, b)
		a.Reach(b.IPv4)
		a.PowerOff()
		wire.Port(a).Roam()
		l.Start(a)
		l.AtMost("the return", a.Reach(b.IPv4), 9*time.Second)
		if warning := b.Warning("two live machines"); warning != "" {
			l.Errorf("b warns %q", warning)
		}
	})
}
