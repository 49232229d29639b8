package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/peer/probing"
	"github.com/plait-mesh/plait/core/internal/peer/steering"
	"github.com/plait-mesh/plait/core/topology"
)

const (
	// synPeriod is about how far apart the SYNs of a daemon's staggered connections are.
	synPeriod = time.Second
	synSize   = tcpHeaders + 8
	// A link is up after the round trips of TCP, TLS and the hello, and half of a
	// probe's. Its topics then take the other half to open.
	handshakeDelays = 7
	// handshakeSize is what they put on the wire, most of it key shares and certificates.
	handshakeSize = 6000
)

// line is what a wire has between daemons.
type line struct {
	usual conditions // as the graph has them
	// surcharge and backup are the operator's word.
	surcharge time.Duration
	backup    bool
	// dice are the wire's own, so that it treats every strategy alike.
	dice     *rand.Rand
	idleFrom [2]time.Duration // when the queue in each direction is empty
	gauges   *gauges          // nil while it has always been clean and steady
	flaps    [2]flaps

	attempt  uint64 // names the one scheduled dial that counts
	dialling bool
	// unanswered says that the last SYN met silence.
	unanswered bool
	failures   int
}

// path is what a daemon keeps for one of its links.
type path struct {
	stream
	detector
	lives   [2]uint64 // of the two daemons
	verdict steering.Verdict
	// failed says that the link's present failure has been counted.
	failed    bool
	heldUntil time.Duration
}

func (n *Network) addLine(w *wire, l topology.Link) {
	w.loss = [2]float64{l.LossAB, l.LossBA}
	if w.loss == [2]float64{} {
		w.loss = [2]float64{l.Loss, l.Loss}
	}
	w.line = &line{backup: l.Condition == topology.Backup, dice: rand.New(rand.NewPCG(n.options.Seed, 3+uint64(len(n.wires))))}
	if l.Cost > 0 { // less what the link's round trip and loss account for, to the microsecond
		grade := n.gradeOf(max(w.loss[0], w.loss[1]))
		roundTrip := cmp.Or(l.RoundTrip, 2*w.delay)
		if rest := l.Cost - grade.Cost(roundTrip); rest > measure.RoundTripStep {
			w.surcharge = rest
		}
	}
	for side, loss := range w.loss {
		w.loss[side] = min(max(cmp.Or(n.options.Loss, loss), 0), maxLoss)
	}
	w.bandwidth = l.Bandwidth
	if w.usual = w.conditions; w.loss != [2]float64{} {
		w.gauges = n.newGauges(w)
	}
}

// reaches reports whether what is sent over the wire gets to a node's machine.
func (w *wire) reaches(x *node) bool { return w.joined && !x.off }

func (w *wire) lives() [2]uint64 { return [2]uint64{w.nodes[0].life, w.nodes[1].life} }

// silent reports whether the link has failed, whether or not this end knows.
func (e *end) silent() bool { return e.path != nil && (e.back.down || !e.wire.reaches(e.to)) }

func (e *end) standby() bool { return e.path != nil && e.verdict.Standby }

// expectSilence keeps the network from counting as settled before its daemons can have
// given up a link that has failed.
func (n *Network) expectSilence(w *wire) {
	n.changed()
	if w.ends != nil {
		n.silenced = append(n.silenced, w)
		n.unsettledUntil = max(n.unsettledUntil, n.now+w.ends[0].restPeriod()*6/5+w.patience()+probing.DownAfter+4*probing.SilentPeriod)
	}
}

// hasUndetectedFailure reports whether some daemon still has a link that has failed.
func (n *Network) hasUndetectedFailure() bool {
	n.silenced = slices.DeleteFunc(n.silenced, func(w *wire) bool {
		return !slices.ContainsFunc(w.nodes[:], func(x *node) bool { e := w.endAt(x); return e != nil && e.silent() })
	})
	return len(n.silenced) > 0
}

// powerOff stops a node so that its neighbours hear nothing.
func (n *Network) powerOff(x *node) {
	x.off = true
	n.Stop(x.index)
	for _, w := range x.wires {
		n.expectSilence(w)
	}
}

// open makes a link between two daemons, in place of any that one of them still has.
func (n *Network) open(w *wire) {
	n.lower(w)
	w.dialling, w.failures = false, 0
	w.attempt++
	n.newLink(w)
	for i := range w.ends {
		e := &w.ends[i]
		e.path = &path{stream: stream{writeAt: -1}, detector: newDetector(n.now), lives: w.lives()}
		e.heldUntil = n.now + w.flaps[i].hold(n.now, e)
		e.cost, e.info = e.figures()
		e.from.ends[e.to.id] = e
		e.from.steerSoon()
		e.setAlarm()
	}
}

// abort closes this end, and resets the other if that can be reached.
func (e *end) abort() {
	if e.close(); e.wire.reaches(e.to) && !e.from.off {
		e.from.net.wireBytes += tcpHeaders
		e.from.net.after(e.wire.delay, e.back.close)
	}
}

// expectReset follows a segment on a link that the other machine may have forgotten.
func (e *end) expectReset() {
	if e.back.down && e.wire.reaches(e.to) {
		e.from.net.after(2*e.wire.delay, e.close)
	}
}

func (e *end) closePath() {
	for i := range e.stalled {
		e.forget(&e.stalled[i])
	}
	if e.stalled = nil; e.from.running {
		e.noteFailure()
		e.from.steerSoon()
	}
	if e.side == 0 {
		if e.wire.dialling = false; e.from.running {
			e.wire.wakeDialler()
		}
	}
}

// wakeDialler follows a change at a wire or its nodes.
func (w *wire) wakeDialler() {
	x, n := w.nodes[0], w.nodes[0].net
	switch e := w.endAt(x); {
	case !x.running:
		w.dialling = false
	case !w.configured:
		if e == nil && w.live() { // a strategy's Connect, which has waited already
			n.open(w)
		}
	case !w.dialling && (e == nil || e.suspect):
		w.dialling, w.failures = true, 0
		w.dialAfter(0)
	case w.dialling && w.unanswered && w.reaches(w.nodes[1]):
		// Chance decides the wait for the next SYN, and not how long a strategy took to settle.
		w.dialAfter(time.Duration(w.dice.Int64N(int64(synPeriod))))
	}
}

func (w *wire) dialAfter(d time.Duration) {
	w.attempt++
	w.unanswered = false
	attempt, n := w.attempt, w.nodes[0].net
	n.after(d, func() {
		if w.attempt == attempt {
			w.dial()
		}
	})
	if w.live() {
		n.unsettledUntil = max(n.unsettledUntil, n.now+d+handshakeDelays*w.delay)
	}
}

func (w *wire) dial() {
	x, y, n := w.nodes[0], w.nodes[1], w.nodes[0].net
	if e := w.endAt(x); !x.running || e != nil && !e.suspect {
		w.dialling = false
		return
	}
	n.wireBytes += synSize
	switch e := w.endAt(x); {
	case !w.reaches(y):
		w.dialAfter(synPeriod)
		w.unanswered = true
	case !y.running:
		n.wireBytes += tcpHeaders
		pause := min(firstRedial<<min(w.failures, 10), quickRedial)
		if w.failures++; w.failures > quickTries {
			pause = slowRedial
		}
		w.dialAfter(2*w.delay + pause/2 + time.Duration(w.dice.Int64N(int64(pause/2))))
	case e != nil && !e.back.down: // the old link has its last chance
		e.probeNow()
		w.dialAfter(synPeriod)
	default:
		w.shakeHands()
	}
}

func (w *wire) shakeHands() {
	n, attempt := w.nodes[0].net, w.attempt
	lives, wait := w.lives(), handshakeDelays*w.delay
	for i := range handshakeDelays {
		timeout := 2*w.delay + minRetransmit
		if i < 2 {
			timeout = synPeriod
		}
		wait += timeout * time.Duration(n.losses(w.loss[i%2], maxResent))
	}
	n.wireBytes += handshakeSize
	n.unsettledUntil = max(n.unsettledUntil, n.now+wait)
	n.after(wait, func() {
		switch {
		case w.attempt != attempt:
		case w.live() && lives == w.lives():
			n.open(w)
			n.wireBytes += 2 * (usualSize + udpHeaders) // each end tries the path's MTU
		default:
			w.dial()
		}
	})
}

// flaps is the recent failures of a link at one end, while the same two daemons run.
type flaps struct {
	lives [2]uint64
	count int
	last  time.Duration
}

func (f *flaps) recent(now time.Duration, e *end) int {
	if f.lives == e.lives && now-f.last <= flapMemory {
		return f.count
	}
	return 0
}

// hold is how long a link that is back counts as unstable.
func (f *flaps) hold(now time.Duration, e *end) time.Duration {
	if count := f.recent(now, e); count >= 2 {
		return min(firstHold<<min(count-2, 8), lastHold)
	}
	return 0
}

func (e *end) noteFailure() {
	if f, now := &e.wire.flaps[e.side], e.from.net.now; !e.failed {
		e.failed, *f = true, flaps{e.lives, f.recent(now, e) + 1, now}
	}
}
