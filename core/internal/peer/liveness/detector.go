package liveness

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
)

// A lane with traffic is watched closely, and an idle one cheaply.
const (
	busySpell    = 2 * time.Second        // how long traffic keeps a lane busy
	busyPeriod   = 100 * time.Millisecond // between pings while busy
	idlePeriod   = 3 * time.Second        // of silence before an idle lane pings
	urgentPeriod = 25 * time.Millisecond  // between pings once one is overdue
	grace        = 50 * time.Millisecond  // past the round trip, before it is

	// How long past the round trip a carrier may stay silent. TCP needs time
	// for its own retransmissions.
	busyPatience   = 500 * time.Millisecond
	idlePatience   = 2 * time.Second
	streamPatience = 5 * time.Second

	// leastPings must go unanswered too. With 10% loss each way that happens once
	// in 10^11 tries, and a stall of our own does not count against the other end.
	leastPings = 16
	// pongsToReturn bring frames back to a UDP path that has failed before.
	pongsToReturn = 3
)

// watch follows the pings on one carrier.
type watch struct {
	lastPing   time.Duration
	lastProof  time.Duration
	firstPing  time.Duration // the first since lastProof
	unanswered int
}

func (w *watch) pinged(now time.Duration) {
	if w.unanswered == 0 {
		w.firstPing = now
	}
	w.unanswered++
	w.lastPing = now
}

func (w *watch) proved(now time.Duration) { w.lastProof, w.unanswered = now, 0 }

func (w *watch) silentFor(now, span time.Duration) bool {
	return w.unanswered > 0 && now-w.firstPing >= span
}

// activity is what a lane has carried since the last step.
type activity struct{ sent, byUDP, byStream bool }

// outgoing is a probe to send.
type outgoing struct {
	Probe
	byStream bool
}

// detector decides when to ping, which carrier works, and when a lane is dead. It
// has no clock and does no I/O.
type detector struct {
	hasStream bool
	// spread is added to idlePeriod. It differs between the ends and from ping to
	// ping, so that they take turns and both measure the round trip.
	spread time.Duration

	onUDP, dead bool
	pongsNeeded int
	udp, stream watch
	rtt         measure.RoundTrip
	loss        measure.Loss // of pings by UDP
	size        pathMTU

	trafficUntil time.Duration // this end has had traffic
	busyUntil    time.Duration // either end has, or the lane is in doubt
	eagerUntil   time.Duration // pings are frequent, but patience is as ever
}

func newDetector(now time.Duration, hasStream bool) detector {
	past := watch{lastPing: now - busyPeriod, lastProof: now}
	return detector{hasStream: hasStream, pongsNeeded: 1, udp: past, stream: past, size: pathMTU{limit: lane.SafeSize}, eagerUntil: now + 5*busyPeriod}
}

// probeNow has the lane prove itself as quickly as a busy one.
func (p *detector) probeNow(now time.Duration) { p.busyUntil = max(p.busyUntil, now+busySpell) }

func (p *detector) overdue(now time.Duration) bool {
	return p.onUDP && p.udp.silentFor(now, p.rtt.Most()+grace)
}

// heard takes a probe that arrived at a time, and returns the pong for a ping.
func (p *detector) heard(now, at time.Duration, probe Probe, byStream bool) (pong Probe, isPing bool) {
	if probe.Busy {
		p.probeNow(now)
	}
	// A pong proves both directions, and so does a ping from an end that hears us.
	// An idle end's word may be seconds old, which will not do for a busy one.
	if proof := probe.Pong || probe.Sure && (probe.Busy || now >= p.busyUntil); byStream && (probe.Pong || !p.onUDP) {
		p.stream.proved(now)
	} else if !byStream && proof {
		p.udp.proved(now)
	}
	if !probe.Pong {
		return Probe{Pong: true, Stamp: probe.Stamp + stampOf(now-at), Size: probe.Size}, true
	}

	if !byStream && !p.onUDP {
		p.pongsNeeded--
		p.onUDP = p.pongsNeeded <= 0
		p.eagerUntil = now + 5*busyPeriod
	}
	if sample := time.Duration(int32(stampOf(at)-probe.Stamp)) * time.Microsecond; byStream != p.onUDP && sample < time.Minute {
		p.rtt.Add(now, sample)
	}
	if !byStream && probe.Size == 0 {
		p.loss.Answered()
	} else if !byStream {
		p.size.passed(int(probe.Size))
	}
	return Probe{}, false
}

// step returns the pings that are due, and when to step again.
func (p *detector) step(now time.Duration, seen activity, largestFrame int) (pings []outgoing, next time.Duration) {
	if seen != (activity{}) {
		p.trafficUntil = now + busySpell
		p.probeNow(now)
	}
	// Frames prove one direction, even where a full queue eats the probes. If
	// the other direction has failed, the other end finds out.
	if seen.byUDP {
		p.udp.proved(now)
	}
	if seen.byStream && !p.onUDP {
		p.stream.proved(now)
	}
	if p.judge(now); p.dead {
		return nil, now
	}

	ping := Probe{Sure: p.onUDP && !p.overdue(now), Busy: now < p.trafficUntil, Stamp: stampOf(now)}
	if now >= p.due(now, &p.udp) {
		p.udp.pinged(now)
		p.loss.Sent(now)
		pings = append(pings, outgoing{Probe: ping})
		p.spread = (p.spread*31 + now) % (idlePeriod / 4)
	}
	next = p.due(now, &p.udp)
	if p.hasStream && (!p.onUDP || p.overdue(now)) {
		if now >= p.due(now, &p.stream) {
			p.stream.pinged(now)
			pings = append(pings, outgoing{Probe: ping, byStream: true})
		}
		next = min(next, p.due(now, &p.stream))
	}
	if p.onUDP && !p.overdue(now) && p.frequent(now) {
		for _, size := range p.size.due(now, p.rtt.Most()+grace, largestFrame) {
			ping.Size = uint16(size)
			pings = append(pings, outgoing{Probe: ping})
		}
	}
	return pings, next
}

func (p *detector) frequent(now time.Duration) bool { return now < max(p.busyUntil, p.eagerUntil) }

// due is when a carrier's next ping is.
func (p *detector) due(now time.Duration, w *watch) time.Duration {
	inUse := (w == &p.udp) == p.onUDP
	switch {
	case inUse && p.overdue(now):
		return w.lastPing + urgentPeriod
	case p.frequent(now), p.overdue(now), !p.onUDP && !p.hasStream:
		return w.lastPing + busyPeriod
	case inUse && w.unanswered > 0:
		return w.lastPing + p.rtt.Most() + busyPeriod
	default:
		return max(w.lastPing, w.lastProof) + idlePeriod + p.spread
	}
}

// judge gives up on a carrier that has been silent for too long.
func (p *detector) judge(now time.Duration) {
	if !p.onUDP {
		w := &p.udp
		if p.hasStream {
			w = &p.stream
		}
		p.dead = w.silentFor(now, p.rtt.Most()+streamPatience) && w.unanswered > 2
		return
	}
	patience := idlePatience
	if now < p.busyUntil {
		patience = busyPatience
	}
	if !p.udp.silentFor(now, p.rtt.Most()+patience) || p.udp.unanswered < leastPings {
		return
	}
	p.onUDP, p.pongsNeeded = false, pongsToReturn
	p.dead = !p.hasStream || p.stream.lastProof < p.udp.firstPing
}
