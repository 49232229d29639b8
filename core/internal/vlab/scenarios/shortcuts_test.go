package scenarios

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/internal/netem"
)

func TestTwoHomesGetAShortcut(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		h := l.Homes(vnet.Cone).Start()
		time.Sleep(5 * time.Second)
		ping := h.A.Pinger(h.B.IPv4)
		l.AtMost("the set-up", l.Wait("both ends take a shortcut", h.Direct), 300*ms)
		before := h.Hub.Status().Traffic.Relayed.Packets
		ping.Await(100)
		if relayed := h.Hub.Status().Traffic.Relayed.Packets - before; relayed > 20 {
			l.Errorf("the hub still relayed %d frames during 100 pings", relayed)
		}
		ping.ExpectNoLoss()
		if trace := h.A.Trace(h.B); !trace.Shortcut || len(trace.Hops) != 1 {
			l.Errorf("the trace is %+v", trace)
		}
	})
}

func TestAShortcutDies(t *testing.T) {
	eachWay(t, func(l *vlab.Lab, w way) {
		h := l.Homes(vnet.Cone).Start()
		// Traffic from the far end keeps one direction busy, whatever becomes of the pings.
		ping, _ := steadyPinger(h.A, h.B), h.B.Pinger(h.A.IPv4)
		l.Wait("both ends take a shortcut", h.Direct)
		w.of(h.Internet, h.NATA, h.NATB).Cut()
		l.AtMost("the outage", outage(ping), map[way]time.Duration{bothWays: 250 * ms, outward: 400 * ms, backward: 400 * ms}[w])
		l.Wait("both ends have left the shortcut", h.Relayed)
	})
}

func TestSymmetricNATsStayRelayed(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		h := l.Homes(vnet.Symmetric).Start()
		h.A.Reach(h.B.IPv4)
		ping := h.A.PingerWith(h.B.IPv4, vlab.PingOptions{Every: 40 * ms})
		l.Hold(20*time.Second, "traffic is relayed", h.Relayed)
		ping.ExpectNoLoss()
		if h.DirectPath().Bytes() == 0 {
			l.Error("no shortcut was tried")
		}
	})
}

func TestNATMappingsAreKeptAlive(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		h := l.Homes(vnet.Cone)
		h.NATA.ExpireAfter(6 * time.Second)
		h.NATB.ExpireAfter(6 * time.Second)
		h.Start()
		ping := h.A.Pinger(h.B.IPv4)
		l.Wait("both ends take a shortcut", h.Direct)
		ping.Stop()

		linksHeld := l.WatchLinks(h.A, h.B, h.Hub)
		time.Sleep(time.Minute)
		// Only a mapping that is still there lets in the first packet from outside.
		if !h.Direct() || !h.Hub.Ping(h.B.IPv4, pingSize, time.Second) || !h.B.Ping(h.A.IPv4, pingSize, time.Second) {
			l.Error("after the pause the shortcut has gone, or a ping was lost")
		}
		if h.Hub.Logged("carrier changed") > 0 {
			l.Error("a link left UDP")
		}
		linksHeld()
	})
}

func TestAShortcutIsUsedOnlyWhileItIsBetter(t *testing.T) {
	quick, slow, lossy := netem.Conditions{Delay: 2 * ms}, netem.Conditions{Delay: 20 * ms}, netem.Conditions{Delay: 2 * ms, Loss: 0.25}
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		h := l.Homes(vnet.Cone)
		h.Internet.Set(quick)
		h.DirectPath().Set(slow)
		h.Start()
		h.A.Reach(h.B.IPv4)
		ping := h.A.Pinger(h.B.IPv4)
		l.Hold(3*time.Second, "traffic keeps off the slow shortcut", h.Relayed)
		h.DirectPath().Set(quick)
		l.AtMost("taking the quick one", l.Wait("traffic takes the quick shortcut", h.Direct), 700*ms)
		h.DirectPath().Set(slow)
		l.AtMost("leaving the slow one", l.Wait("traffic leaves the slow shortcut", h.Relayed), 5*time.Second)
		ping.ExpectNoLoss()

		h.A.Pinger(h.B.IPv4)
		h.DirectPath().Set(quick)
		l.Wait("traffic takes the quick shortcut again", h.Direct)
		h.DirectPath().Set(lossy)
		time.Sleep(5 * time.Second)
		ping = h.A.Pinger(h.B.IPv4)
		time.Sleep(5 * time.Second)
		ping.ExpectNoLoss()
	})
}
