package liveness

import (
	"fmt"
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/peer/probing"
)

var nearby = wire{delay: 5 * ms}

// eachSeed tells a story several times, each from a different moment in the cycle of pings.
func eachSeed(t *testing.T, hasStream bool, both wire, story func(t *testing.T, p *path)) {
	t.Helper()
	for seed := range uint64(10) {
		p := newPath(seed, hasStream, both)
		if story(t, p.run(5*time.Second+time.Duration(seed)*335*ms)); t.Failed() {
			t.Fatalf("with seed %d", seed)
		}
	}
}

func within(t *testing.T, p *path, limit time.Duration, what string, done func() bool) {
	t.Helper()
	if took := p.until(time.Minute, done); took > limit {
		t.Errorf("%s took %v, and the limit is %v", what, took, limit)
	}
}

func TestPoorPathsStayOnUDP(t *testing.T) {
	for name, both := range map[string]wire{
		"lossy":                  {delay: 5 * ms, loss: 0.1},
		"far and jittery":        {delay: 100 * ms, jitter: 100 * ms},
		"far, jittery and lossy": {delay: 100 * ms, jitter: 100 * ms, loss: 0.1},
		"by way of a satellite":  {delay: 400 * ms, jitter: 50 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, true, both, func(t *testing.T, p *path) {
				within(t, p, 10*time.Second, "finding UDP", p.onUDP)
				for _, senders := range [][2]bool{{false, false}, {true, false}, {true, true}, {false, false}} {
					p.a.sending, p.b.sending = senders[0], senders[1]
					if p.run(time.Minute); p.a.leftUDP+p.b.leftUDP+p.a.suspicions+p.b.suspicions > 0 || p.broken() {
						t.Fatalf("with senders %v, the lane left UDP or was suspect", senders)
					}
				}
			})
		})
	}
}

func TestAFullQueueThatEatsEveryProbeIsNoFailure(t *testing.T) {
	eachSeed(t, true, nearby, func(t *testing.T, p *path) {
		p.a.sending, p.a.out.probesCrowded = true, true
		for range 20 {
			p.a.out.delay += 50 * ms
			p.run(100 * ms)
		}
		if p.run(time.Minute); p.a.leftUDP+p.b.leftUDP > 0 {
			t.Error("the lane left UDP")
		}
	})
}

func TestSilenceMakesALaneSuspectSoonAndDeadLate(t *testing.T) {
	for _, c := range []struct {
		name               string
		aSends, bSends     bool
		cutFromA, cutFromB bool
		limit              time.Duration
	}{
		{"busy, both ways", true, true, true, true, 300 * ms},
		{"busy, one way", true, true, true, false, 300 * ms},
		{"with the traffic", true, false, true, false, 300 * ms},
		{"against the traffic", true, false, false, true, 300 * ms},
		{"idle, both ways", false, false, true, true, 5 * time.Second},
		{"idle, one way", false, false, true, false, 5 * time.Second},
	} {
		t.Run(c.name, func(t *testing.T) {
			eachSeed(t, true, nearby, func(t *testing.T, p *path) {
				p.a.sending, p.b.sending = c.aSends, c.bSends
				p.run(time.Second)
				p.a.out.noUDP, p.a.out.noTCP = c.cutFromA, c.cutFromA
				p.b.out.noUDP, p.b.out.noTCP = c.cutFromB, c.cutFromB
				within(t, p, c.limit, "suspicion", p.suspected)
				if p.run(10 * time.Second).broken() {
					t.Error("it died of a silence that a stall may cause")
				}
				within(t, p, 8*time.Second, "death", p.broken)
			})
		})
	}
}

func TestTrafficOrAProbeFindsADeadIdleLaneQuickly(t *testing.T) {
	for _, prod := range []func(*path){
		func(p *path) { p.a.sending = true },
		func(p *path) { p.a.probeNow(p.now); p.a.next = p.now },
	} {
		eachSeed(t, true, nearby, func(t *testing.T, p *path) {
			p.a.out.noUDP, p.a.out.noTCP = true, true
			p.until(time.Second, func() bool { return len(p.transit) == 0 })
			prod(p)
			within(t, p, 300*ms, "suspicion", p.suspected)
		})
	}
}

func TestFramesMoveToTheStreamAndBack(t *testing.T) {
	for name, oneWay := range map[string]bool{"both ways": false, "one way": true} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, true, nearby, func(t *testing.T, p *path) {
				p.a.sending, p.b.sending = true, true
				p.a.out.noUDP, p.b.out.noUDP = true, !oneWay
				within(t, p, 1500*ms, "the move to TCP", p.onTCP)
				if !p.run(time.Minute).onTCP() {
					t.Error("the lane did not stay on TCP")
				}
				p.a.out.noUDP, p.b.out.noUDP = false, false
				within(t, p, 500*ms, "the move back", p.onUDP)
			})
		})
	}
}

func TestALaneWithoutUDPLivesAsLongAsItsStream(t *testing.T) {
	eachSeed(t, true, wire{delay: 5 * ms, loss: 0.1, noUDP: true}, func(t *testing.T, p *path) {
		if !p.run(time.Minute).onTCP() || p.a.floor.Least() == 0 || p.b.floor.Least() == 0 {
			t.Errorf("want a live lane with round trips, got %v and %v", p.a.floor.Least(), p.b.floor.Least())
		}
		p.a.sending, p.a.out.noTCP = true, true
		within(t, p, 2500*ms, "suspicion on a lossy wire", p.suspected)
		within(t, p, 20*time.Second, "death", p.broken)
	})
}

func TestAShortcutThatIsNeverAnsweredGivesUp(t *testing.T) {
	p := newPath(0, false, wire{noUDP: true})
	within(t, p, 5200*ms, "giving up", p.broken)
}

func TestAStallOfOurOwnIsNotHeldAgainstTheOtherEnd(t *testing.T) {
	p := newPath(0, true, nearby)
	p.a.sending = true
	p.run(time.Second).until(time.Second, func() bool { return p.a.udp.unanswered > 0 })
	// The whole machine sleeps with a ping under way, which is lost.
	p.a.stalled, p.b.stalled, p.transit = true, true, nil
	p.run(30 * time.Second)
	p.a.stalled, p.b.stalled = false, false
	if p.run(5 * time.Second); p.a.leftUDP+p.b.leftUDP > 0 {
		t.Error("the lane left UDP")
	}
}

func TestAnIdleLaneIsCheapAndKeepsNATsOpen(t *testing.T) {
	eachSeed(t, true, nearby, func(t *testing.T, p *path) {
		before := p.a.probes + p.b.probes
		for start := p.now; p.now-start < time.Minute; {
			a, b := p.a.probes, p.b.probes
			within(t, p, 4*time.Second, "a datagram from each end", func() bool { return p.a.probes > a && p.b.probes > b })
		}
		const headers = 14 + 40 + 8
		if perSecond := (p.a.probes + p.b.probes - before) * (headers + frame.PrefixSize + frame.TagSize + probeSize + reportSize) / 60; perSecond > 62 {
			t.Errorf("probes cost %d bytes a second", perSecond)
		}
	})
}

func TestTheRoundTripIgnoresJitterAndFollowsThePath(t *testing.T) {
	eachSeed(t, true, wire{delay: 20 * ms, jitter: 30 * ms}, func(t *testing.T, p *path) {
		p.a.sending = true
		if least := p.run(30 * time.Second).a.floor.Least(); least < 40*ms || least > 65*ms {
			t.Errorf("the round trip is %v", least)
		}
		p.a.out.delay = 120 * ms
		within(t, p, 2*probing.LinkWindow+time.Second, "seeing the longer path", func() bool { return p.a.floor.Least() >= 140*ms })
	})
}

func TestLossIsMeasuredInEachDirection(t *testing.T) {
	for loss, grade := range map[float64]measure.Grade{0: measure.Clean, 0.05: measure.Lossy, 0.2: measure.VeryLossy, 0.55: measure.Failing} {
		eachSeed(t, false, wire{delay: 150 * ms}, func(t *testing.T, p *path) {
			p.a.sending, p.a.out.loss = true, loss
			p.run(30 * time.Second)
			if out, in := p.a.outboundLoss(), p.b.inbound.Share(); max(math.Abs(out-loss), math.Abs(in-loss)) > loss/2 || p.a.grade() != grade {
				t.Errorf("a loss of %v is taken for %.3f by the sender and %.3f by the receiver, with grade %d", loss, out, in, p.a.grade())
			}
			if back := max(p.a.inbound.Share(), p.b.outboundLoss()); back > 0 {
				t.Errorf("the clean direction is said to lose %v", back)
			}
			p.a.sending, p.a.out.loss = false, 0
			p.until(2*time.Minute, func() bool { return p.a.grade() == measure.Clean })
			if p.a.grade() != measure.Clean {
				t.Errorf("two minutes after a loss of %v has healed, the idle lane has grade %d", loss, p.a.grade())
			}
		})
	}
}

func TestTheSizeFollowsThePath(t *testing.T) {
	eachSeed(t, true, nearby, func(t *testing.T, p *path) {
		limitIs := func(size int) func() bool { return func() bool { return p.a.size.limit == size } }
		within(t, p, 0, "the usual size", limitIs(usualSize))
		p.a.sending = true
		p.run(300 * ms)
		p.a.largest = frame.MaxSize
		within(t, p, 50*ms, "a jumbo frame", limitIs(frame.MaxSize))

		p.a.out.largest = usualSize
		within(t, p, 2500*ms, "finding the usual size again", limitIs(usualSize))
		p.a.out.largest = lane.SafeSize
		within(t, p, 1700*ms, "the retreat to the safe size", limitIs(lane.SafeSize))
		if p.run(10 * time.Second); !limitIs(lane.SafeSize)() || p.a.leftUDP > 0 {
			t.Errorf("on a narrow path the limit is %d, and the lane left UDP %d times", p.a.size.limit, p.a.leftUDP)
		}
		p.a.out.largest = 0
		within(t, p, 1200*ms, "the return of jumbo frames", limitIs(frame.MaxSize))
	})
}

func TestBulkTrafficFindsTheLargestFrameOfWholeStrides(t *testing.T) {
	eachSeed(t, true, nearby, func(t *testing.T, p *path) {
		p.a.sending, p.a.largest = true, 1444
		if p.run(5 * time.Second); p.a.size.limit != usualSize {
			t.Errorf("a thin flow has raised the limit to %d", p.a.size.limit)
		}
		p.a.bulk = true
		for _, step := range []struct{ mtu, limit int }{{1500, 1472}, {9000, 8896}, {4000, 3904}, {1420, 1344}, {1280, lane.SafeSize}, {65536, 9024}} {
			p.a.out.largest = step.mtu - 28
			within(t, p, 2*time.Second, fmt.Sprint("finding an MTU of ", step.mtu), func() bool { return p.a.size.limit == step.limit })
			p.run(time.Second)
			before := p.a.padded
			if p.run(10 * time.Second); p.a.padded-before > 31 || p.a.size.limit != step.limit {
				t.Errorf("an MTU of %d: %d padded pings in 10 s, and a limit of %d", step.mtu, p.a.padded-before, p.a.size.limit)
			}
		}
	})
}

func TestLossAloneSeldomShrinksTheSize(t *testing.T) {
	eachSeed(t, true, wire{delay: 5 * ms, loss: 0.1}, func(t *testing.T, p *path) {
		p.a.sending, p.a.largest = true, usualSize
		p.run(5 * time.Second)
		small := 0
		for range 600 {
			if p.run(100*ms).a.size.limit < usualSize {
				small++
			}
		}
		if small > 30 {
			t.Errorf("the limit was low for %d tenths of a second in a minute", small)
		}
	})
}

// FuzzProbes feeds a detector whatever a neighbour might send.
func FuzzProbes(f *testing.F) {
	f.Add(Probe{Report: Report{Present: true, Sent: 9, Loss: 255, Grade: 3}, To: netip.IPv6Loopback()}.Append(nil))
	f.Add(Probe{Pong: true, Stamp: 1 << 31, Size: math.MaxUint16}.Append(Probe{Sure: true, Busy: true, Moved: true}.Append(nil)))
	f.Fuzz(func(t *testing.T, data []byte) {
		p, now := newDetector(0, true), time.Duration(0)
		for ; ; data = data[probeSize:] {
			probe, ok := ParseProbe(data)
			if !ok {
				return
			}
			if again, _ := ParseProbe(probe.Append(nil)); again != probe {
				t.Fatalf("%+v came back as %+v", probe, again)
			}
			now += time.Duration(data[1]) * ms
			p.heard(now, Arrival{Probe: probe, At: now}, data[0] >= 0x80)
			_, next := p.step(now, activity{})
			if !p.dead && next <= now || p.size.limit < lane.SafeSize || p.size.limit > frame.MaxSize || p.floor.Least() < 0 {
				t.Fatalf("at %v the next step is at %v, the limit %d and the round trip %v", now, next, p.size.limit, p.floor.Least())
			}
		}
	})
}
