package sim

import (
	"time"

	"github.com/plait-mesh/plait/internal/netem"
)

// A link's TLS connection, over IPv4 and Ethernet, with the timers of Linux.
const (
	tcpHeaders  = netem.EthernetHeader + 20 + 32
	udpHeaders  = netem.EthernetHeader + 20 + 8
	tlsOverhead = 22   // for each write
	mss         = 1208 // less the timestamps
	openSize    = 20   // a topic's name and epoch

	ackDelay = 40 * time.Millisecond
	// A thin stream times out so often before the wait starts to double.
	thinRetries = 6
	// maxResent is how often one segment is lost by chance. The try after that gets through.
	maxResent = 16
)

// stream is the sending half of a link's connection.
type stream struct {
	// What is sent in one instant is one write.
	writeAt time.Duration
	room    int           // in its last segment
	resent  time.Duration // what loss adds to its delay
	// ackAt is when this end will acknowledge a lone segment, unless it sends one first.
	ackAt time.Duration
	// stalled has the messages that silence holds up.
	stalled     []task
	stalledSize int // of their first segment
	timeouts    int
}

// write sends a message, and counts all that it costs on the wire.
func (e *end) write(t task, size int) {
	n, w, s := e.from.net, e.wire, &e.stream
	if s.writeAt != n.now {
		s.writeAt, s.room, s.resent, size = n.now, 0, 0, size+tlsOverhead
	}
	segments := (size - s.room + mss - 1) / mss
	s.room += segments*mss - size
	size += segments * tcpHeaders
	if s.timeouts == 0 {
		n.wireBytes += int64(size)
	}
	if e.silent() || len(s.stalled) > 0 {
		if s.stalled = append(s.stalled, t); len(s.stalled) == 1 {
			s.stalledSize = min(size, tcpHeaders+mss)
			n.after(e.timeout(), e.resend)
		}
		return
	}
	if s.ackAt > n.now {
		n.wireBytes, s.ackAt = n.wireBytes-tcpHeaders, 0
	}
	for i := range segments {
		lost := n.losses(w.loss[e.side], maxResent)
		n.wireBytes += int64(lost) * int64(size) / int64(segments)
		wait := time.Duration(lost) * e.timeout()
		if lost > 0 && i < segments-1 {
			wait -= minRetransmit // the segments behind it show the gap
		}
		s.resent = max(s.resent, wait)
	}
	at := e.occupy(size) + w.delay + n.jitter() + s.resent
	e.dispatch(t, at)
	e.back.acknowledge(segments, at)
}

// acknowledge counts what segments that will arrive at a time draw from this end.
func (e *end) acknowledge(segments int, at time.Duration) {
	for range segments {
		if e.ackAt > at {
			e.ackAt = 0 // the one that was counted serves both
		} else {
			e.ackAt = at + ackDelay
			e.from.net.wireBytes += tcpHeaders
		}
	}
}

func (e *end) timeout() time.Duration {
	return (2*e.wire.delay + minRetransmit) << min(max(e.timeouts-thinRetries, 0), 8)
}

// resend tries the first of the stalled messages again. If that arrives, the rest follow.
func (e *end) resend() {
	n := e.from.net
	if e.down {
		return
	}
	n.wireBytes += int64(e.stalledSize)
	if e.silent() {
		e.timeouts++
		e.expectReset()
		n.after(e.timeout(), e.resend)
		return
	}
	for i, t := range e.stalled {
		e.dispatch(t, n.now+time.Duration(1+2*min(i, 1))*e.wire.delay)
	}
	e.stalled, e.timeouts = nil, 0
}

// occupy puts bytes behind those that wait for the wire, and returns when they have left.
func (e *end) occupy(size int) time.Duration {
	now, w := e.from.net.now, e.wire
	if w.bandwidth == 0 {
		return now
	}
	w.idleFrom[e.side] = max(w.idleFrom[e.side], now) + time.Duration(float64(size)*8*float64(time.Second)/float64(w.bandwidth))
	return w.idleFrom[e.side]
}

// fate is what becomes of a datagram.
type fate uint8

const (
	carried fate = iota
	unlucky      // lost by chance, or to a full queue
	unheard      // sent into silence
)

// launch sends a datagram, and returns when it arrives, or would have.
func (e *end) launch(size int) (at time.Duration, f fate) {
	n, w := e.from.net, e.wire
	switch {
	case e.silent():
		return 0, unheard
	case w.idleFrom[e.side]-n.now > netem.DefaultQueue:
		return n.now + w.delay, unlucky // a daemon does not blame the link for its own queue
	}
	lost := n.losses(w.loss[e.side], 1)
	if g := w.gauges; g != nil {
		g.ways[e.side].sent++
		g.ways[e.side].lost += lost
	}
	return e.occupy(size+udpHeaders) + w.delay + n.jitter(), fate(lost) * unlucky
}
