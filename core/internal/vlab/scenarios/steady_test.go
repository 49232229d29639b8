package scenarios

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
)

func TestAnIdleLinkIsCheap(t *testing.T) {
	// In bytes a second. swap trades locations eagerly after its links have changed.
	limits := map[string]float64{"gossip": 80, "tree": 110, "tcup": 70, "peis": 110, "swap": 125}
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c")
		startLinked(l, line...)
		time.Sleep(5 * time.Minute)
		cost := bytesPerSecond(l.Between(line[0], line[1]), 10*time.Minute)
		if l.Logf("%.0f bytes a second", cost); cost == 0 || cost > limits[l.Strategy] {
			l.Errorf("want some, and at most %.0f", limits[l.Strategy])
		}
	})
}

func TestPoorLinksDoNotFlap(t *testing.T) {
	const rate = 500 * netem.Kbps
	lossy := netem.Conditions{Loss: 0.1}
	distant := netem.Conditions{Delay: 150 * ms, Jitter: 40 * ms}
	narrow := netem.Conditions{Rate: rate, Queue: 700 * ms}
	idle := func(_, _ *vlab.Node) {}
	pings := func(a, b *vlab.Node) { a.PingerWith(b.IPv4, vlab.PingOptions{Every: 50 * ms}) }
	for name, test := range map[string]struct {
		conditions netem.Conditions
		load       func(a, b *vlab.Node)
	}{
		"lossy":            {lossy, pings},
		"lossy and idle":   {lossy, idle},
		"distant":          {distant, pings},
		"distant and idle": {distant, idle},
		"full both ways": {narrow, func(a, b *vlab.Node) {
			a.Stream(b, b.IPv4, 2*rate)
			b.Stream(a, a.IPv4, 2*rate)
		}},
		"flooded threefold": {netem.Conditions{Rate: 4 * rate, Queue: narrow.Queue}, func(a, b *vlab.Node) {
			// The flood runs one way, since b does not let it in.
			b.Reload(func(c *config.Config) { c.Firewall = &config.Firewall{} })
			a.PingerWith(b.IPv4, vlab.PingOptions{Every: 1600 * time.Microsecond, Size: 1200})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			vlab.Run(t, func(l *vlab.Lab) {
				a, b, wire := wiredPair(l)
				wire.Set(test.conditions)
				startLinked(l, a, b)
				linksHeld := l.WatchLinks(a, b)
				test.load(a, b)
				time.Sleep(time.Minute)
				linksHeld()
				if a.Logged("carrier changed")+b.Logged("carrier changed") > 0 {
					l.Error("the link left UDP")
				}
				if got := netem.Rate(b.Peer(a).RxBytes * 8 / 60); got < test.conditions.Rate/2 {
					l.Errorf("b received only %v, which fills no wire", got)
				}
				if rtt := a.Peer(b).RTTMs; rtt < status.Milliseconds(2*(test.conditions.Delay-test.conditions.Jitter)) {
					l.Errorf("the link shows a round trip of %v ms", rtt)
				}
			})
		})
	}
}

func TestGossipTakesTheQuickPathAndStaysOnIt(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		diamond := l.Ring("a", "slow", "d", "quick")
		a, slow, d, quick := diamond[0], diamond[1], diamond[2], diamond[3]
		l.Between(slow, d).Set(netem.Conditions{Delay: 45 * ms, Jitter: 4 * ms})
		l.Between(quick, d).Set(netem.Conditions{Delay: ms, Jitter: ms / 10})
		l.Start(a, d, slow)
		a.Reach(d.IPv4)
		l.Start(quick)
		quickly := func() bool { return a.RouteTo(d).Via == quick.Name && d.RouteTo(a).Via == quick.Name }
		l.AtMost("the move", l.Wait("both ends take the quick path", quickly), 1200*ms)
		stream := a.Stream(d, d.IPv4, trickle)
		l.Hold(time.Minute, "both ends take the quick path", quickly)
		if transfer, relayed := stream.Stop(), slow.Status().Traffic.Relayed; relayed.Bytes > uint64(transfer.Bytes/100) {
			l.Errorf("the slow path carried %d bytes of %v", relayed.Bytes, transfer)
		}
	})
}

func TestALinkThatFlapsIsHeldBack(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		// There is another way, so traffic has somewhere to be meanwhile.
		triangle := l.Ring("a", "b", "c")
		a, b, wire := triangle[0], triangle[1], l.Between(triangle[0], triangle[1])
		l.Between(b, triangle[2]).Set(netem.Conditions{Delay: 10 * ms})
		startLinked(l, triangle...)
		a.Pinger(b.IPv4)
		direct := func() bool { return a.RouteTo(b).Via == b.Name }
		flap := func() (held time.Duration) {
			wire.Cut()
			l.Wait("traffic has left the link", func() bool { return a.RouteTo(b).Via == "c" })
			wire.Heal()
			return l.Wait("traffic is back on the link", direct)
		}
		l.Wait("traffic takes the link", direct)
		first, second, third := flap(), flap(), flap()
		if first > 1500*ms || second < 2*time.Second || third < 4*time.Second {
			l.Errorf("traffic returned after %v, %v and %v; want no hold, then 2 s and 4 s", first, second, third)
		}
	})
}
