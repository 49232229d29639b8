package vlab

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/internal/netem"
)

// These tests have no nodes. They show that each condition gives what it says, as
// the pinger and the stream measure it.

func barePair(l *Lab, c netem.Conditions) (a, b *Host) {
	a, b = l.Host("a"), l.Host("b")
	l.Wire(a, b).Set(c)
	return a, b
}

func within[T ~int | ~int64](value, low, high T) bool { return value >= low && value <= high }

func TestPingsShowEachCondition(t *testing.T) {
	for name, test := range map[string]struct {
		conditions netem.Conditions
		holds      func(Pings) bool
	}{
		"perfect": {netem.Conditions{}, func(p Pings) bool { return p.Lost == 0 && p.Max == 2*vnet.LeastDelay && p.Silence == pingPeriod }},
		"delay":   {netem.Conditions{Delay: 20 * ms}, func(p Pings) bool { return p.Lost == 0 && p.Min == 40*ms && p.Max == 40*ms }},
		"jitter": {netem.Conditions{Delay: 20 * ms, Jitter: 4 * ms}, func(p Pings) bool {
			return p.Lost == 0 && within(p.Min, 32*ms, 33*ms) && within(p.Max, 47*ms, 48*ms)
		}},
		"loss": {netem.Conditions{Loss: 0.1}, func(p Pings) bool { return within(100*p.Lost/p.Sent, 17, 20) }},
		"stalls": {netem.Conditions{Stall: time.Second, Every: 10 * time.Second}, func(p Pings) bool {
			return p.Lost == 0 && within(p.Silence, 1000*ms, 1011*ms)
		}},
		"bottleneck of half the pings' rate": {netem.Conditions{Rate: 39200, Queue: 500 * ms}, func(p Pings) bool {
			return within(100*p.Lost/p.Sent, 48, 50) && within(p.Max, 500*ms, 550*ms)
		}},
		"cut":           {netem.Conditions{Cut: true}, func(p Pings) bool { return p.Lost == p.Sent && p.Silence > 29*time.Second }},
		"MTU too small": {netem.Conditions{MTU: pingSize - 1}, func(p Pings) bool { return p.Lost == p.Sent }},
		"MTU that fits": {netem.Conditions{MTU: pingSize, BlockUDP: true, BlockTCP: true}, func(p Pings) bool { return p.Lost == 0 }},
	} {
		t.Run(name, func(t *testing.T) {
			Run(t, func(l *Lab) {
				a, b := barePair(l, test.conditions)
				ping := a.Pinger(l.Bare(a, b))
				time.Sleep(30 * time.Second)
				if pings := ping.Stop(); !test.holds(pings) || pings.Duplicates > 0 {
					l.Error(pings)
				}
			})
		})
	}
}

func TestAStreamShowsEachCondition(t *testing.T) {
	const rate = 2 * netem.Mbps
	for name, test := range map[string]struct {
		conditions netem.Conditions
		holds      func(Transfer, Pings) bool
	}{
		// 1,448 of each 1,514 bytes are data.
		"short queue": {netem.Conditions{Delay: 10 * ms, Rate: rate}, func(t Transfer, p Pings) bool {
			return within(t.Goodput(), rate*94/100, rate*1448/1514) && p.Max < 80*ms
		}},
		"long queue, which it fills": {netem.Conditions{Delay: 10 * ms, Rate: rate, Queue: 2 * time.Second}, func(t Transfer, p Pings) bool {
			return within(t.Goodput(), rate*85/100, rate*1448/1514) && within(p.Median, 1400*ms, 2030*ms)
		}},
		// Reno's formula gives 3.5 Mb/s.
		"1% loss": {netem.Conditions{Delay: 20 * ms, Loss: 0.01}, func(t Transfer, _ Pings) bool {
			return within(t.Goodput(), 2500*netem.Kbps, 5000*netem.Kbps)
		}},
		"20% loss": {netem.Conditions{Delay: 20 * ms, Loss: 0.2}, func(t Transfer, _ Pings) bool {
			return within(t.Goodput(), 2*netem.Kbps, 300*netem.Kbps)
		}},
		"stalls": {netem.Conditions{Delay: 10 * ms, Rate: rate, Stall: time.Second, Every: 10 * time.Second}, func(t Transfer, _ Pings) bool {
			return t.Goodput() > rate*80/100 && within(t.Stall, 1000*ms, 1050*ms)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			Run(t, func(l *Lab) {
				a, b := barePair(l, test.conditions)
				address := l.Bare(a, b)
				stream, ping := a.Stream(b, address, Flood), a.PingerWith(address, PingOptions{Every: 100 * ms})
				time.Sleep(30 * time.Second)
				transfer, pings := stream.Stop(), ping.Finish()
				if l.Logf("%v; %v", transfer, pings); !test.holds(transfer, pings) {
					l.Fail()
				}
			})
		})
	}
}

func TestABarePathAddsUpItsWiresAndGivesNoOtherRoute(t *testing.T) {
	Run(t, func(l *Lab) {
		a, b := barePair(l, netem.Conditions{Delay: 10 * ms})
		c := l.Host("c")
		far := l.Wire(b, c)
		far.To(c).Set(netem.Conditions{Delay: 7 * ms})
		ping := a.Pinger(l.Bare(a, b, c))
		ping.Await(10)
		if pings := ping.ExpectNoLoss(); pings.Max != 27*ms+vnet.LeastDelay {
			l.Error(pings)
		}
		if a.Ping(far.Port(c).Address(), pingSize, time.Second) {
			l.Error("a reaches c's own address")
		}
	})
}

func TestOnePairOfALANIsCutOneWay(t *testing.T) {
	Run(t, func(l *Lab) {
		a, b, c := l.Host("a"), l.Host("b"), l.Host("c")
		lan := l.LAN(a, b, c)
		lan.From(b).To(a).Cut()
		if a.Ping(lan.Port(b).Address(), 100, ms) || !a.Ping(lan.Port(c).Address(), 100, ms) || !c.Ping(lan.Port(b).Address(), 100, ms) {
			l.Error("the cut is not between a and b alone")
		}
		// Each packet is 114 bytes with its Ethernet header.
		if received, sent := lan.Port(b).Bytes(); received != 2*114 || sent != 2*114 || lan.Between(a, b).Bytes() != 2*114 {
			l.Errorf("b has received %d bytes and sent %d", received, sent)
		}
		lan.Heal()
		a.Reach(lan.Port(b).Address())
	})
}
