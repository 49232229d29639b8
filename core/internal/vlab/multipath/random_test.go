package multipath

import (
	"fmt"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
)

// While one uplink stays sound, no mishap of the other may reset the link, or cost a
// second. Once both have suffered, it must come back whole.
func TestSweepOfFaultsOnUplinks(t *testing.T) {
	first, count := uint64(1), uint64(len(vlab.Strategies()))
	if os.Getenv("PLAIT_SWEEP") == "full" {
		count = 200
	}
	if seed, chosen := vlab.ChosenSeed(t); chosen {
		first, count = seed, 1
	}
	for seed := first; seed < first+count; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			vlab.RunSeed(t, seed, func(l *vlab.Lab) { playFaults(l, rand.New(rand.NewPCG(seed, 0))) })
		})
	}
}

func playFaults(l *vlab.Lab, random *rand.Rand) {
	l.Strategy = vlab.Strategies()[random.IntN(len(vlab.Strategies()))]
	o := newOffice(l, random.IntN(2) == 0)
	if random.IntN(2) == 0 {
		o.hub.DialAt("site", vlab.Endpoint(o.fibre.Port(o.site).Address()))
	}
	o.start()
	wires := []*vnet.Segment{o.fibre, o.mobile}
	strike := func(wire *vnet.Segment) {
		length := time.Duration(random.Int64N(int64(20 * s)))
		faults := []func(){wire.Cut, wire.To(o.site).Cut, wire.From(o.site).Cut, wire.BlockUDP, wire.Heal, wire.Heal, func() { wire.Stall(length) }}
		faults[random.IntN(len(faults))]()
		time.Sleep(length)
	}

	linksHeld, ping := l.WatchLinks(o.site, o.hub), o.site.PingerWith(o.hub.IPv4, vlab.PingOptions{Every: 50 * ms})
	time.Sleep(3 * s)
	for victim := random.IntN(2); l.Now() < 2*time.Minute; {
		strike(wires[victim])
	}
	linksHeld()
	// Without UDP a path is on TCP, where suspicion takes a second.
	l.AtMost("the silence", ping.Stop().Silence, 2*s)

	for range 8 {
		strike(wires[random.IntN(2)])
	}
	o.fibre.Heal()
	o.mobile.Heal()
	l.WaitFor(2*time.Minute, "the link is as it was", func() bool { return o.leadsBy("fibre") && len(*o.site.Peer(o.hub).Paths) == 2 })
	o.site.Reach(o.hub.IPv4)
	ping = o.site.Pinger(o.hub.IPv4)
	ping.Await(100)
	ping.ExpectNoLoss()
}
