package liveness

import (
	"math"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/peer/probing"
)

// activity is what a lane has carried since the last step.
type activity struct {
	sent, received  int // frames
	byUDP, byStream bool
	bytes           uint64 // in the busier direction
	largest         int    // frame, if one was near the safe size or over it
}

// outgoing is a probe to send.
type outgoing struct {
	Probe
	byStream bool
}

// detector decides when to ping, which carrier works, and whether a lane is up,
// suspect or dead. It has no clock and does no I/O.
type detector struct {
	hasStream bool
	standby   bool
	covered   bool // the node has other lanes
	// spread is added to an idle period. It differs between the ends and from ping to
	// ping, so that they take turns and both measure the round trip.
	spread time.Duration

	onUDP, suspect, dead bool
	pongsNeeded          int
	proving              bool // until a probe answers, frames from the other end are no sign
	udp, stream          watch
	gauges
	size pathMTU

	heardAt    time.Duration // anything at all
	spokeAt    time.Duration // when a frame or a pong last left
	measuredAt time.Duration // a pong, or a ping from an end that hears us
	nextStep   time.Duration

	// unsigned counts the frames that have had no sign of arrival since askAt was set.
	unsigned   int
	unsignedAt time.Duration
	askAt      time.Duration // when to ping for a sign, or never
	replyUntil time.Duration
	hurryUntil time.Duration
	eagerUntil time.Duration
	largeUntil time.Duration // frames have been sent for which the path's MTU matters
}

const never = time.Duration(math.MaxInt64)

func newDetector(now time.Duration, hasStream bool) detector {
	past := watch{lastPing: now - probing.RetryPeriod, lastProof: now}
	d := detector{
		hasStream: hasStream, pongsNeeded: 1, udp: past, stream: past, size: pathMTU{limit: lane.SafeSize},
		heardAt: now, measuredAt: now, nextStep: now, askAt: never, eagerUntil: now + probing.EagerTime,
	}
	if d.floor.Window = probing.LinkWindow; !hasStream {
		d.floor.Window = probing.ShortcutWindow
	}
	return d
}

// inUse is the watch of the carrier that frames take, or would.
func (d *detector) inUse() *watch {
	if d.onUDP || !d.hasStream {
		return &d.udp
	}
	return &d.stream
}

func (d *detector) patience() time.Duration { return d.usual.Most() + probing.Grace }

func (d *detector) overdue(now time.Duration) bool {
	return d.onUDP && d.udp.missed(1, now, d.patience())
}

// doubtAt is when an answer that traffic waits for is late. Behind the lane's own queue,
// a late one says too little.
func (d *detector) doubtAt(now time.Duration) time.Duration {
	if !d.onUDP || d.udp.unanswered == 0 || now >= d.hurryUntil || now < d.congestedUntil {
		return never
	}
	return d.udp.sentAt[0] + d.usual.Most() + probing.DoubtGrace
}

// signWait is how long a flow goes without a sign of arrival before a ping does.
func (d *detector) signWait() time.Duration {
	if !d.covered || d.frameRate < probing.BriskRate {
		return probing.FlowWait
	}
	return max(time.Duration(probing.BriskFrames*float64(time.Second)/d.frameRate), probing.BriskWait)
}

// probeNow has the lane prove itself in both directions, as if traffic were waiting.
func (d *detector) probeNow(now time.Duration) {
	d.askAt, d.hurryUntil, d.proving = min(d.askAt, now), now+probing.HurryTime, true
}

// signed notes a sign of life on the carrier in use.
func (d *detector) signed(now time.Duration) {
	if d.inUse().proved(now); d.suspect {
		d.tally.Restart() // what a cut has lost says nothing of the link that is back
	}
	d.unsigned, d.askAt, d.suspect, d.proving = 0, never, false, false
}

// heard takes a probe, and returns the pong for a ping.
func (d *detector) heard(now time.Duration, a Arrival, byStream bool) (pong Probe, isPing bool) {
	d.heardAt = now
	onCarrier := byStream != d.onUDP
	switch {
	case onCarrier && (a.Pong || byStream || a.Sure && a.Busy):
		d.signed(now)
		d.measuredAt = now
	case onCarrier && a.Sure && d.udp.unanswered == 0:
		d.measuredAt = now // an idle end's word may be seconds old, so it is no sign for a frame
	case a.Pong && byStream:
		// After a cut, the stream may answer first. UDP gets a few more tries.
		d.stream.proved(now)
		d.udp.unanswered = min(d.udp.unanswered, probing.MostPings-4)
	case a.Pong:
		d.udp.proved(now)
		d.eagerUntil = now + probing.EagerTime
		if d.pongsNeeded--; d.pongsNeeded <= 0 {
			d.onUDP, d.streamedSince = true, 0
			d.signed(now)
			d.tally.Restart()
		}
	}
	if !byStream {
		d.count(now, a, d.onUDP && !d.suspect)
	}
	if !a.Pong {
		d.spokeAt = now
		return Probe{Pong: true, Stamp: a.Stamp + stampOf(now-a.At), Size: a.Size}, true
	}
	if sample := time.Duration(int32(stampOf(a.At)-a.Stamp)) * time.Microsecond; byStream != d.onUDP && sample >= 0 && sample < time.Minute {
		d.sample(a.At, sample)
	}
	if !byStream {
		d.size.passed(int(a.Size))
	}
	return Probe{}, false
}

// step returns the pings that are due, and when to step again.
func (d *detector) step(now time.Duration, seen activity) (pings []outgoing, next time.Duration) {
	if now-d.nextStep > probing.SuspendedAfter {
		d.udp.unanswered, d.stream.unanswered, d.heardAt = 0, 0, now
		d.tally.Restart()
	}
	d.notice(now, seen)
	if d.judge(now); d.dead {
		return nil, now
	}

	ping := Probe{Busy: now < d.hurryUntil, Stamp: stampOf(now)}
	ping.Sure = d.onUDP && !d.overdue(now) && (!ping.Busy || now-d.udp.lastProof < probing.FlowWait)
	if now >= d.udpDue(now) {
		d.udp.pinged(now)
		pings = append(pings, outgoing{Probe: ping})
		d.spread = (d.spread*31 + now) % (probing.IdlePeriod / 5)
	}
	if now >= d.streamDue(now) {
		d.stream.pinged(now)
		pings = append(pings, outgoing{Probe: ping, byStream: true})
	}
	next = min(d.udpDue(now), d.streamDue(now))
	if d.onUDP && !d.overdue(now) && now < max(d.largeUntil, d.eagerUntil) {
		for _, size := range d.size.due(now, d.patience(), seen.largest) {
			ping.Size = uint16(size)
			pings = append(pings, outgoing{Probe: ping})
		}
		next = min(next, now+probing.RetryPeriod)
	}
	switch w := d.inUse(); {
	case seen != (activity{}) && d.signWait() < probing.FlowWait:
		next = min(next, now+probing.BriskTick)
	case seen != (activity{}), w.unanswered > 0 && !d.suspect && w.missed(1, now, d.patience()-probing.Tick):
		next = min(next, now+probing.Tick)
	case w.unanswered > 0 && !d.suspect:
		next = min(next, w.sentAt[0]+d.patience())
	case d.suspect:
		next = min(next, now+probing.SilentPeriod)
	}
	if doubt := d.doubtAt(now); doubt > now {
		next = min(next, doubt)
	}
	d.nextStep = next
	return pings, next
}

// notice takes frames from the other end as a sign that ours arrive, even where a
// full queue eats the probes. If only our direction has failed, that end finds out,
// and its record has us ask for proof.
func (d *detector) notice(now time.Duration, seen activity) {
	d.load(now, seen)
	if seen.sent > 0 {
		d.spokeAt = now
	}
	if seen.largest > d.size.limit-frame.Stride && d.byteRate >= bulkRate {
		d.size.fullUntil, d.largeUntil = now+probing.HurryTime, now+probing.HurryTime
	} else if seen.largest > lane.SafeSize {
		d.largeUntil = now + probing.HurryTime
	}
	if seen.byUDP || seen.byStream {
		d.heardAt = now
	}
	switch {
	case d.proving:
		if seen != (activity{}) {
			d.hurryUntil = now + probing.HurryTime
		}
	case seen.byUDP && d.onUDP, seen.byStream && !d.onUDP:
		d.signed(now)
		d.replyUntil = now + probing.ReplyTime
		if d.flowing() { // then a pause is worth a ping too
			d.askAt, d.hurryUntil = now+max(d.signWait(), d.inboundGap()*3/2), now+probing.HurryTime
		}
	case seen.sent == 0:
	case seen.sent == 1 && now < d.replyUntil && !d.flowing():
		d.replyUntil = 0
	default:
		if d.hurryUntil = now + probing.HurryTime; d.unsigned == 0 {
			d.unsignedAt, d.askAt = now, min(d.askAt, now+probing.LoneWait+d.usual.Most())
		}
		if d.unsigned += seen.sent; d.unsigned > 1 {
			d.askAt = min(d.askAt, d.unsignedAt+d.signWait())
		}
	}
}

func (d *detector) udpDue(now time.Duration) time.Duration {
	w, hurried := &d.udp, now < d.hurryUntil
	switch {
	case !d.onUDP && (now < d.eagerUntil || !d.hasStream || d.flowing()):
		return w.lastPing + probing.RetryPeriod
	case !d.onUDP:
		return w.lastPing + d.restPeriod()
	case w.unanswered >= probing.MostPings && hurried:
		return w.lastPing + probing.SilentPeriod
	case w.unanswered >= probing.MostPings:
		return w.lastPing + 4*probing.SilentPeriod
	case d.overdue(now) && hurried:
		return w.lastPing + probing.UrgentPeriod
	case d.overdue(now), w.unanswered > 0 && hurried:
		return w.lastPing + probing.RetryPeriod
	case w.unanswered > 0:
		return min(max(w.sentAt[0]+d.patience(), w.lastPing+probing.RetryPeriod), w.lastPing+d.lossPeriod(now, d.standby))
	case now < d.eagerUntil:
		return min(d.askAt, w.lastPing+probing.RetryPeriod)
	}
	return min(d.routineDue(w), w.lastPing+d.lossPeriod(now, d.standby))
}

func (d *detector) streamDue(now time.Duration) time.Duration {
	w := &d.stream
	switch {
	case !d.hasStream || w.unanswered > 0: // TCP repeats that one itself
		return never
	case !d.onUDP && d.floor.Least() == 0:
		return now
	case !d.onUDP && now < d.eagerUntil:
		return w.lastPing + probing.RetryPeriod
	case !d.onUDP:
		return d.routineDue(w)
	case d.udp.unanswered > 1 && d.overdue(now) && !d.streamAnswers():
		return now
	case d.standby:
		return max(w.lastPing, w.lastProof) + probing.StreamPeriod
	}
	return never
}

// routineDue is when a carrier that has answered all its pings gets the next.
func (d *detector) routineDue(w *watch) time.Duration {
	if spoke := max(d.spokeAt, w.lastPing); d.flowing() && w.lastProof > spoke+probing.FlowWait {
		return min(d.askAt, spoke+probing.AckPeriod)
	} else if d.flowing() {
		return min(d.askAt, w.lastPing+probing.FlowPeriod)
	}
	return min(d.askAt, max(w.lastPing, d.measuredAt)+d.restPeriod())
}

func (d *detector) restPeriod() time.Duration {
	if d.standby {
		return probing.StandbyPeriod + d.spread
	}
	return probing.IdlePeriod + d.spread
}

// streamAnswers reports whether TCP has answered since UDP stopped.
func (d *detector) streamAnswers() bool {
	return d.hasStream && d.udp.unanswered > 0 && d.stream.lastProof > d.udp.sentAt[0]
}

// judge draws the conclusions from silence.
func (d *detector) judge(now time.Duration) {
	w, wait := d.inUse(), d.patience()
	switch {
	case d.onUDP && d.streamAnswers():
		if d.suspect = false; w.missed(probing.MostPings, now, wait) {
			d.onUDP, d.pongsNeeded, d.streamedSince = false, probing.PongsToReturn, now
			d.signed(now)
			return
		}
	case d.onUDP:
		d.suspect = d.suspect || w.missed(d.pingsToSuspect(), now, wait)
	case d.hasStream:
		d.suspect = d.suspect || d.floor.Least() > 0 && w.missed(1, now, wait+probing.StreamPatience)
	default:
		d.dead = w.missed(1, now, probing.AttemptTime)
		return
	}
	d.dead = w.missed(1, now, wait+probing.DownAfter) && now-d.heardAt >= wait+probing.DownAfter || w.missed(1, now, wait+probing.DeafAfter)
}

func (d *detector) pingsToSuspect() int {
	lost := d.roundTripLoss()
	if lost == 0 {
		return probing.LeastPings
	}
	return int(min(max(math.Ceil(math.Log(probing.FalseAlarms)/math.Log(min(lost, 0.9))), probing.LeastPings), probing.MostPings))
}

// grade is that of the worse direction.
func (d *detector) grade() measure.Grade { return max(d.inbound.Grade(), d.theirs.Grade) }
