package vnet

import (
	"cmp"
	"sort"
	"syscall"
	"time"
)

const (
	// maxUnsent is how many bytes wait for the window before Write blocks.
	maxUnsent = 128 << 10
	// reordering is how many later segments must arrive before one counts as lost.
	reordering = 3

	// A stream with fewer segments in flight is thin, and may have so many even timeouts.
	thinSegments, thinRetries = 4, 6

	firstRTO           = time.Second
	leastRTO           = 200 * time.Millisecond
	mostRTO            = 2 * time.Minute
	defaultUserTimeout = 15 * time.Minute
)

// sender is the half of a connection that sends.
type sender struct {
	firstSeq uint32
	mss      uint16
	unsent   []byte
	// finishing is set once a FIN is to follow unsent, and finSent once it has.
	finishing, finSent bool

	acked, next int64 // the offsets of the first byte unacknowledged, and unsent
	windowEnd   int64 // the other end has room up to here
	// outstanding covers acked to next, so the other end's window limits it.
	outstanding    []segment
	inFlight, lost int // how many of them are in each state
	// Every transmission has a serial. newestArrived is the highest known to have arrived.
	serial, newestArrived int64

	congestion   cubic
	recoverUntil int64 // losses below this offset belong to a reduction that has been made

	smoothed, variation time.Duration // of the round trip
	retransmit          *timer
	backoff             int
	waitingSince        time.Duration // for the acknowledgement that is due next
	// What the first of a run of timeouts found, in case it proves needless.
	timeoutStamp  uint32
	beforeTimeout cubic
}

type segmentState uint8

const (
	lost segmentState = iota // or not yet sent
	inFlight
	arrived // out of order
)

type segment struct {
	from, to int64
	flags    tcpFlags
	payload  []byte
	state    segmentState
	serial   int64
}

func (c *conn) setState(s *segment, state segmentState) {
	c.count(s.state, -1)
	c.count(state, 1)
	s.state = state
}

func (c *conn) count(state segmentState, change int) {
	switch state {
	case inFlight:
		c.inFlight += change
	case lost:
		c.lost += change
	}
}

func (c *conn) finAcked() bool { return c.finSent && c.acked == c.next }

// finish has a FIN follow what was written.
func (c *conn) finish() {
	c.finishing = true
	c.push()
}

// push sends what the windows allow, lost segments first.
func (c *conn) push() {
	if c.ended || !c.established {
		return
	}
	room := func() bool { return c.inFlight < c.congestion.segments() }
	for i := 0; c.lost > 0 && room(); i++ {
		if s := &c.outstanding[i]; s.state == lost {
			c.transmit(s)
		}
	}
	wasFull := len(c.unsent) >= maxUnsent/2
	for len(c.unsent) > 0 && room() {
		size := min(len(c.unsent), int(c.mss)-(tcpHeader-20))
		if c.next+int64(size) > c.windowEnd {
			c.startTimer() // to probe the window
			break
		}
		c.sendNew(0, c.unsent[:size:size])
		c.unsent = c.unsent[size:]
	}
	if len(c.unsent) == 0 {
		if c.unsent = nil; c.finishing && !c.finSent {
			c.finSent = true
			c.sendNew(flagFIN, nil)
		}
	}
	if wasFull && len(c.unsent) < maxUnsent/2 {
		c.changed.Broadcast()
	}
}

// sendNew sends data, or else a SYN or a FIN.
func (c *conn) sendNew(flags tcpFlags, payload []byte) {
	if len(c.outstanding) == 0 {
		c.retransmit.stop()
		c.backoff = 0
	}
	from := c.next
	c.next += int64(max(len(payload), 1))
	c.outstanding = append(c.outstanding, segment{from: from, to: c.next, flags: flags, payload: payload})
	c.lost++
	c.transmit(&c.outstanding[len(c.outstanding)-1])
	c.startTimer()
}

func (c *conn) transmit(s *segment) {
	c.serial++
	s.serial = c.serial
	c.setState(s, inFlight)
	c.emit(s.flags, s.from, s.payload)
}

func (c *conn) takeACK(t *tcpFields) {
	upTo := unwrap(t.ack-c.firstSeq, c.acked)
	if upTo < c.acked || upTo > c.next {
		return
	}
	c.windowEnd = max(c.windowEnd, upTo+int64(t.window)<<windowScale)
	windowWasFull, newest, count := 2*c.inFlight >= c.congestion.segments(), c.newestArrived, 0
	arrive := func(s *segment) {
		if s.state != arrived {
			c.setState(s, arrived)
			newest = max(newest, s.serial)
			count++
		}
	}
	for len(c.outstanding) > 0 && c.outstanding[0].to <= upTo {
		arrive(&c.outstanding[0])
		c.outstanding[0], c.outstanding = segment{}, c.outstanding[1:]
	}
	if t.sackFrom != t.sackTo {
		from, to := unwrap(t.sackFrom-c.firstSeq, upTo), unwrap(t.sackTo-c.firstSeq, upTo)
		last := sort.Search(len(c.outstanding), func(i int) bool { return c.outstanding[i].to > to }) - 1
		for i := last; i >= 0 && c.outstanding[i].from >= from && c.outstanding[i].state != arrived; i-- {
			arrive(&c.outstanding[i])
		}
	}
	if upTo > c.acked && !c.advance(upTo, t.echoStamp) {
		newest = c.newestArrived // it was not the retransmission that arrived
	}
	if c.newestArrived = newest; count > 0 && len(c.outstanding) > c.inFlight+c.lost {
		c.detectLoss()
	}
	if windowWasFull && (c.acked >= c.recoverUntil || c.congestion.inSlowStart()) {
		c.congestion.grow(c.network.now(), count, c.smoothed)
	}
}

// advance takes an acknowledgement of new data. If that echoes a time before the
// last timeout, the timeout was needless (RFC 3522): it is undone, and advance returns false.
func (c *conn) advance(upTo int64, echoStamp uint32) bool {
	needless := c.backoff > 0 && int32(echoStamp-c.timeoutStamp) < 0
	if needless {
		c.congestion, c.recoverUntil = c.beforeTimeout, 0
		for i := range c.outstanding {
			if s := &c.outstanding[i]; s.state == lost {
				c.setState(s, inFlight)
			}
		}
	}
	sample := time.Duration(c.stamp()-echoStamp) * time.Microsecond
	if c.smoothed == 0 {
		c.smoothed, c.variation = sample, sample/2
	}
	c.variation += ((c.smoothed - sample).Abs() - c.variation) / 4
	c.smoothed += (sample - c.smoothed) / 8
	c.acked, c.backoff = upTo, 0
	if c.retransmit.stop(); len(c.outstanding) > 0 {
		c.startTimer()
	}
	return !needless
}

// detectLoss gives up on segments that later ones have overtaken, for fast retransmit.
func (c *conn) detectLoss() {
	threshold := int64(reordering)
	if c.newestArrived == c.serial {
		threshold = 1 // no more are on their way to tell
	}
	for i := range c.outstanding {
		s := &c.outstanding[i]
		if s.state != inFlight || s.serial+threshold > c.newestArrived {
			continue
		}
		if c.setState(s, lost); s.from >= c.recoverUntil {
			c.congestion.reduce()
			c.recoverUntil = c.next
			c.transmit(s)
		}
	}
}

func (c *conn) startTimer() {
	if !c.retransmit.running() {
		c.waitingSince = c.network.now()
		c.setTimer()
	}
}

func (c *conn) setTimer() {
	rto := firstRTO
	if c.smoothed > 0 {
		rto = c.smoothed + max(4*c.variation, leastRTO)
	}
	doublings := c.backoff
	if c.process.tuning.ThinTimeouts && c.smoothed > 0 && len(c.outstanding) < thinSegments {
		doublings = max(doublings-thinRetries, 0)
	}
	c.retransmit.set(min(c.network.now()+min(rto<<min(doublings, 10), mostRTO), c.giveUpAt()))
}

func (c *conn) giveUpAt() time.Duration {
	return c.waitingSince + cmp.Or(c.process.tuning.UserTimeout, defaultUserTimeout)
}

func (c *conn) timedOut() {
	switch {
	case c.network.now() >= c.giveUpAt():
		c.end(syscall.ETIMEDOUT)
		return
	case len(c.outstanding) == 0:
		c.emit(0, c.next-1, nil) // an old offset draws an acknowledgement, with the window
	default:
		if c.backoff == 0 {
			c.timeoutStamp, c.beforeTimeout = c.stamp(), c.congestion
			c.congestion.reduce()
		}
		c.congestion.restart()
		c.recoverUntil = c.next
		for i := range c.outstanding {
			if s := &c.outstanding[i]; s.state == inFlight {
				c.setState(s, lost)
			}
		}
		c.transmit(&c.outstanding[0])
	}
	c.backoff++
	c.setTimer()
}
