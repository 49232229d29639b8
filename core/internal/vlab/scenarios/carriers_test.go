package scenarios

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
)

func TestUDPBlockedFromTheStart(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		a, b, wire := wiredPair(l)
		wire.BlockUDP()
		l.Start(b, a)
		l.AtMost("the first answer", a.Reach(b.IPv4), forTree(l, 140*ms, 29*ms))
		awaitBothCarriers(a, b, status.TCP)
		expectFlow(l, a.Stream(b, b.IPv4, trickle))
	})
}

func TestUDPBlockedInMidTransfer(t *testing.T) {
	eachWay(t, func(l *vlab.Lab, w way) {
		a, b, wire := wiredPair(l)
		startLinked(l, a, b)
		ping, stream, linksHeld := steadyPinger(a, b), a.Stream(b, b.IPv4, trickle), l.WatchLinks(a, b)
		w.of(wire, a, b).BlockUDP()
		// If only the answers are blocked, their sender still hears pings, and so finds out second.
		limit := map[way]time.Duration{bothWays: 900 * ms, outward: 900 * ms, backward: 1500 * ms}[w]
		l.AtMost("the outage", outage(ping), limit)
		awaitBothCarriers(a, b, status.TCP)
		expectFlow(l, stream)
		linksHeld()
	})
}

func TestUDPReturns(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		a, b, wire := wiredPair(l)
		startLinked(l, a, b)
		stream := a.Stream(b, b.IPv4, trickle)
		wire.BlockUDP()
		awaitBothCarriers(a, b, status.TCP)
		ping := steadyPinger(a, b)
		wire.Heal()
		l.AtMost("the return to UDP", awaitBothCarriers(a, b, status.UDP), 400*ms)
		ping.Await(20)
		ping.ExpectNoLoss()
		expectFlow(l, stream)
	})
}

func TestThePathMTUShrinksWithoutAWord(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		a, b, wire := wiredPair(l)
		startLinked(l, a, b)
		stream := a.Stream(b, b.IPv4, 4*trickle)
		full := a.PingerWith(b.IPv4, vlab.PingOptions{Size: a.Config.Interface.MTU})
		full.Await(50)
		wire.Set(netem.Conditions{MTU: 1280})
		l.AtMost("the outage of full-size pings", outage(full), 1500*ms)
		l.AtMost("the stream's stall", expectFlow(l, stream).Stall, 2*time.Second)
		if carrier := a.Peer(b).Carrier; carrier != status.UDP {
			l.Errorf("the narrow link is on %s", carrier)
		}
	})
}

// Only the relay can find out what the far link takes. The source must follow it, down and up again.
func TestTheSourceCutsTCPToAFarLink(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c")
		a, c, far := line[0], line[2], l.Between(line[1], line[2])
		a.Config.Shortcuts = false
		startLinked(l, line...)
		a.Reach(c.IPv4)
		stream := a.Stream(c, c.IPv4, 8*netem.Mbps)
		// usual is the size of most of the large datagrams on both wires in the next second.
		usual := func() (size int, share float64) {
			counts, all := map[int]int{}, 0
			l.SetTap(func(protocol netem.Protocol, payload, _ int) {
				if protocol == netem.UDP && payload > 800 {
					counts[payload]++
					all++
				}
			})
			time.Sleep(time.Second)
			l.SetTap(nil)
			for other, count := range counts {
				if count > counts[size] {
					size = other
				}
			}
			return size, float64(counts[size]) / float64(all)
		}
		for _, step := range []struct{ mtu, frame int }{{1500, 1444}, {1280, 1232}, {1400, 1344}, {1500, 1444}} {
			far.Set(netem.Conditions{MTU: step.mtu})
			time.Sleep(3500 * ms)
			if size, share := usual(); size != step.frame || share < 0.8 {
				l.Errorf("with an MTU of %d, %.0f%% of the datagrams have %d bytes; want most to have %d", step.mtu, 100*share, size, step.frame)
			}
		}
		l.AtMost("the stream's stall", expectFlow(l, stream).Stall, 2*time.Second)
	})
}
