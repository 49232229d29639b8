package sim

import (
	"math"
	"slices"
	"time"

	wireformat "github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/peer/probing"
	"github.com/plait-mesh/plait/core/internal/strategy/engine"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	never = engine.Never
	// probeDatagram is a ping or a pong.
	probeDatagram = wireformat.PrefixSize + probeSize + reportSize + wireformat.TagSize
)

// probe says what a ping or a pong shows to the end that gets it.
type probe uint8

const (
	// A plain ping shows nothing. One from an idle end that hears its neighbour saves
	// that a ping of its own, and one from a busy end is a sign that frames arrive.
	plainPing probe = iota
	idlePing
	busyPing
	pong
)

// detector follows the rules of package liveness for a link on UDP. It differs in
// raising no false alarm: however unlucky its probes, a link that works is never suspect.
type detector struct {
	alarm time.Duration // when the task that will wake it is due

	lastPing, measuredAt, provenAt time.Duration
	spread                         time.Duration
	// unanswered counts the pings since the last sign. firstPing is the first of them,
	// and tellingPing the one whose loss makes the link suspect.
	unanswered             int
	firstPing, tellingPing time.Duration

	// unsigned counts the frames that have had no sign of arrival since unsignedAt.
	unsigned          int
	unsignedAt, askAt time.Duration
	// destinations samples those frames, and lately the last that crossed, at latelyAt.
	destinations, lately sample
	latelyAt             time.Duration

	hurryUntil, eagerUntil, replyUntil time.Duration
	proving, suspect                   bool
	suspectSince                       time.Duration

	windowStart            time.Duration
	frames, inboundFrames  int
	frameRate, inboundRate float64
}

// sample has some of the nodes that frames were for, by hash.
type sample [8]routing.NodeID

func newDetector(now time.Duration) detector {
	return detector{alarm: never, askAt: never, lastPing: now - probing.RetryPeriod, measuredAt: now, provenAt: now, eagerUntil: now + probing.EagerTime}
}

// usualMost is how long an answer can take without being late.
func (w *wire) usualMost() time.Duration { return 3 * w.delay }

func (w *wire) patience() time.Duration { return w.usualMost() + probing.Grace }

func (e *end) overdue() bool {
	return e.unanswered > 0 && e.from.net.now-e.firstPing >= e.wire.patience()
}

// inDoubt has frames copied to another way.
func (e *end) inDoubt() bool {
	now := e.from.net.now
	return e.suspect || e.unanswered > 0 && now < e.hurryUntil && now >= e.firstPing+e.wire.usualMost()+probing.DoubtGrace
}

func (e *end) weighLoad() {
	now := e.from.net.now
	if span := now - e.windowStart; span >= probing.LoadWindow {
		keep := math.Exp(-float64(span) / float64(probing.LoadMemory))
		e.frameRate = e.frameRate*keep + (1-keep)*float64(e.frames)/span.Seconds()
		e.inboundRate = e.inboundRate*keep + (1-keep)*float64(e.inboundFrames)/span.Seconds()
		e.windowStart, e.frames, e.inboundFrames = now, 0, 0
	}
}

func (e *end) flowing() bool { return e.frameRate >= probing.FlowRate }

// signWait is how long a flow goes without a sign before a ping does. A daemon sees
// frames only at its ticks, which adds a lag.
func (e *end) signWait() (wait, lag time.Duration) {
	if len(e.from.ends) < 2 || e.frameRate < probing.BriskRate {
		return probing.FlowWait, probing.Tick / 2
	}
	return max(time.Duration(probing.BriskFrames*float64(time.Second)/e.frameRate), probing.BriskWait), probing.BriskTick / 2
}

func (e *end) noteSent(destination routing.NodeID) {
	now := e.from.net.now
	e.weighLoad()
	e.frames++
	if place := &e.destinations[destination%routing.NodeID(len(e.destinations))]; *place == routing.Nobody {
		if *place = destination; e.suspect {
			e.from.steerSoon()
		}
	}
	if now < e.replyUntil && !e.flowing() {
		e.replyUntil = 0
		return
	}
	wait, lag := e.signWait()
	if e.hurryUntil = now + probing.HurryTime; e.unsigned == 0 {
		e.unsignedAt, e.askAt = now, min(e.askAt, now+probing.LoneWait+e.wire.usualMost())
	} else {
		e.askAt = min(e.askAt, e.unsignedAt+wait+lag)
	}
	e.unsigned++
	e.setAlarm()
}

func (e *end) noteReceived() {
	now := e.from.net.now
	e.weighLoad()
	e.frames++
	if e.inboundFrames++; e.proving {
		e.hurryUntil = now + probing.HurryTime
		return
	}
	if e.signed(); now-e.latelyAt > probing.FlowPeriod {
		e.lately, e.latelyAt = sample{e.to.id}, now
	}
	if e.replyUntil = now + probing.ReplyTime; e.flowing() {
		wait, lag := e.signWait()
		gap := time.Duration(float64(time.Second) / max(e.inboundRate, 1/probing.FlowPeriod.Seconds()))
		e.askAt, e.hurryUntil = now+max(wait, gap*3/2)+lag, now+probing.HurryTime
	}
	e.setAlarm()
}

// signed notes a sign that the link works.
func (e *end) signed() {
	if e.suspect || e.proving {
		e.from.steerSoon()
	}
	now := e.from.net.now
	if e.destinations != (sample{}) {
		e.destinations, e.lately, e.latelyAt = sample{}, e.destinations, now
	}
	e.provenAt, e.unanswered, e.unsigned, e.askAt, e.suspect, e.proving = now, 0, 0, never, false, false
}

// waitingFor names the nodes that a suspect link has frames for. It has none if it was idle.
func (e *end) waitingFor() []routing.NodeID {
	nodes := e.destinations
	if nodes == (sample{}) && e.provenAt-e.latelyAt <= 2*probing.FlowPeriod {
		nodes = e.lately
	}
	return slices.DeleteFunc(nodes[:], func(id routing.NodeID) bool { return id == routing.Nobody })
}

// probeNow has the link prove itself, as if traffic were waiting.
func (e *end) probeNow() {
	now := e.from.net.now
	e.askAt, e.hurryUntil, e.proving = min(e.askAt, now), now+probing.HurryTime, true
	e.setAlarm()
}

func (e *end) sendProbe(p probe) {
	n := e.from.net
	n.wireBytes += probeDatagram + udpHeaders
	if at, f := e.launch(probeDatagram); f == carried {
		n.queue.push(task{at: at, kind: taskProbe, end: e, probe: p})
	}
}

func (e *end) receiveProbe(p probe) {
	if e.down {
		return
	}
	if p == pong || p == busyPing {
		e.signed()
	}
	if p != plainPing && e.unanswered == 0 {
		e.measuredAt = e.from.net.now
	}
	if e.measure(p); p != pong {
		e.sendProbe(pong)
	}
	e.setAlarm()
}

func (e *end) restPeriod() time.Duration {
	if e.standby() {
		return probing.StandbyPeriod
	}
	return probing.IdlePeriod
}

// pingAt is when the next ping is due.
func (e *end) pingAt() time.Duration {
	now := e.from.net.now
	switch hurried := now < e.hurryUntil; {
	case e.unanswered >= probing.MostPings && hurried:
		return e.lastPing + probing.SilentPeriod
	case e.unanswered >= probing.MostPings:
		return e.lastPing + 4*probing.SilentPeriod
	case e.unanswered > 0 && hurried:
		return min(e.lastPing+probing.RetryPeriod, max(e.firstPing+e.wire.patience(), e.lastPing+probing.UrgentPeriod))
	case e.unanswered > 0:
		return max(e.firstPing+e.wire.patience(), e.lastPing+probing.RetryPeriod)
	case now < e.eagerUntil:
		return min(e.askAt, e.lastPing+probing.RetryPeriod)
	case e.flowing():
		return min(e.askAt, e.lastPing+probing.FlowPeriod, e.lossPingAt())
	}
	return min(e.askAt, max(e.lastPing, e.measuredAt)+e.restPeriod()+e.spread, e.lossPingAt())
}

// verdictAt is when silence will make the link suspect, or a suspect one dead.
func (e *end) verdictAt() time.Duration {
	switch {
	case !e.silent() || e.unanswered < e.pingsToSuspect():
		return never
	case !e.suspect:
		return e.tellingPing + e.wire.patience()
	}
	return e.firstPing + e.wire.patience() + probing.DownAfter
}

func (e *end) pingsToSuspect() int {
	lost := 1 - (1-e.info.LossIn)*(1-e.info.LossOut)
	if lost == 0 {
		return probing.LeastPings
	}
	return int(min(max(math.Ceil(math.Log(probing.FalseAlarms)/math.Log(min(lost, 0.9))), probing.LeastPings), probing.MostPings))
}

func (e *end) setAlarm() {
	n := e.from.net
	if at := max(min(e.pingAt(), e.verdictAt()), n.now); at < e.alarm {
		e.alarm = at
		n.queue.push(task{at: at, kind: taskWatch, end: e})
	}
}

// ring does what is due, if this is the alarm that counts.
func (e *end) ring() {
	n := e.from.net
	if e.down || e.alarm != n.now {
		return
	}
	e.alarm = never
	switch e.weighLoad(); {
	case n.now < e.verdictAt():
	case e.suspect:
		e.abort()
		return
	default:
		e.suspect, e.suspectSince = true, n.now
		e.from.steerSoon()
		if e.side == 0 {
			n.after(redialSuspect, e.wire.wakeDialler)
		}
	}
	if n.now >= e.pingAt() {
		e.ping()
	}
	e.setAlarm()
}

func (e *end) ping() {
	n, kind := e.from.net, plainPing
	switch {
	case e.overdue():
	case n.now >= e.hurryUntil:
		kind = idlePing
	case n.now-e.provenAt < probing.FlowWait:
		kind = busyPing
	}
	if e.unanswered++; e.unanswered == 1 {
		e.firstPing = n.now
	}
	if e.unanswered <= e.pingsToSuspect() {
		e.tellingPing = n.now
	}
	e.lastPing, e.spread = n.now, time.Duration(n.random.Int64N(int64(probing.IdlePeriod/5)))
	if e.sendProbe(kind); e.unanswered == 2 && e.overdue() {
		e.transmit(task{kind: taskMessage}, probeSize) // by TCP, where no topic takes it
	}
	if e.unanswered > 1 {
		e.expectReset()
	}
}
