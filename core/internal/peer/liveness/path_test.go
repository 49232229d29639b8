package liveness

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
)

const ms = time.Millisecond

// wire is one direction of a simulated path.
type wire struct {
	delay, jitter time.Duration
	// loss is of datagrams. The stream sends a lost segment again 200 ms later.
	loss          float64
	noUDP, noTCP  bool
	largest       int // datagram, unless zero
	probesCrowded bool
}

// station is one end of a simulated lane.
type station struct {
	detector
	out     wire
	sending bool // a frame every 10 ms
	largest int  // frame, if it is over the safe size
	bulk    bool // each of those frames stands for many, which are cut to the limit
	stalled bool

	next                time.Duration
	seen                activity
	probes, padded      int
	suspicions          int
	watched             bool
	datagrams, received uint32
	leftUDP             int
}

type transit struct {
	at       time.Duration
	to       *station
	probe    *Probe // nil for a frame
	byStream bool
}

// path joins two detectors on virtual time, and drives them as a Monitor does.
type path struct {
	now     time.Duration
	a, b    *station
	random  *rand.Rand
	transit []transit
}

func newPath(seed uint64, hasStream bool, both wire) *path {
	p := &path{now: time.Hour, random: rand.New(rand.NewPCG(seed, 0))}
	p.a = &station{detector: newDetector(p.now, hasStream), out: both}
	p.b = &station{detector: newDetector(p.now, hasStream), out: both, next: p.now + time.Duration(p.random.IntN(50))*ms}
	p.b.spread = 7 * ms // real clocks differ, which keeps the ends out of step
	return p
}

func (p *path) other(s *station) *station {
	if s == p.a {
		return p.b
	}
	return p.a
}

func (p *path) send(from *station, probe *Probe, byStream bool) {
	w := from.out
	at := p.now + w.delay + time.Duration(p.random.Int64N(int64(w.jitter)+1))
	switch {
	case probe != nil:
		if from.probes++; !byStream {
			probe.Report = from.report(*probe, from.datagrams, from.size.retreat)
		}
	case !byStream:
		from.datagrams++
	}
	for byStream && p.random.Float64() < w.loss {
		at += 200 * ms
	}
	switch {
	case byStream && w.noTCP, !byStream && (w.noUDP || p.random.Float64() < w.loss):
	case probe != nil && !byStream && w.probesCrowded:
	case probe != nil && !probe.Pong && w.largest > 0 && int(probe.Size) > w.largest:
	default:
		p.transit = append(p.transit, transit{at, p.other(from), probe, byStream})
	}
}

// wake notes traffic, which wakes a station only after a step that saw none.
func (p *path) wake(s *station) {
	if !s.watched {
		s.watched, s.next = true, p.now
	}
}

func (p *path) tick() {
	p.now += 5 * ms
	var arrived []transit
	p.transit = slices.DeleteFunc(p.transit, func(t transit) bool {
		due := t.at <= p.now && !t.to.stalled
		if due {
			arrived = append(arrived, t)
		}
		return due
	})
	for _, t := range arrived {
		switch s := t.to; {
		case s.dead:
		case t.probe != nil:
			if pong, isPing := s.heard(p.now, Arrival{Probe: *t.probe, At: p.now, Frames: s.received}, t.byStream); isPing {
				p.send(s, &pong, t.byStream)
			}
			s.next = p.now
		case t.byStream:
			s.seen.byStream, s.seen.received = true, s.seen.received+1
			p.wake(s)
		default:
			s.seen.byUDP, s.seen.received, s.received = true, s.seen.received+1, s.received+1
			p.wake(s)
		}
	}
	p.work(p.a)
	p.work(p.b)
}

func (p *path) work(s *station) {
	if s.dead || s.stalled {
		return
	}
	if s.sending && p.now%(10*ms) == 0 {
		p.send(s, nil, !s.onUDP)
		s.seen.sent, s.seen.largest = s.seen.sent+1, s.largest
		if s.bulk {
			s.seen.largest, s.seen.bytes = s.size.limit-(s.size.limit-frame.Overhead)%frame.Stride, s.seen.bytes+bulkRate
		}
		p.wake(s)
	}
	if p.now < s.next {
		return
	}
	wasOnUDP, wasSuspect := s.onUDP, s.suspect
	s.watched = s.watched && s.seen != activity{}
	pings, next := s.step(p.now, s.seen)
	s.next, s.seen = next, activity{}
	for _, ping := range pings {
		if p.send(s, &ping.Probe, ping.byStream); ping.Size > 0 {
			s.padded++
		}
	}
	if wasOnUDP && !s.onUDP {
		s.leftUDP++
	}
	if s.suspect && !wasSuspect {
		s.suspicions++
	}
}

// until runs for a limited time, and returns how long it took to be done, or else the limit.
func (p *path) until(limit time.Duration, done func() bool) time.Duration {
	start := p.now
	for p.now-start < limit && !done() {
		p.tick()
	}
	return p.now - start
}

func (p *path) run(span time.Duration) *path {
	p.until(span, func() bool { return false })
	return p
}

func (p *path) onUDP() bool { return p.a.onUDP && p.b.onUDP }

func (p *path) onTCP() bool { return !p.a.onUDP && !p.b.onUDP && !p.broken() }

// broken is enough for a link, whose reset tells the other end.
func (p *path) broken() bool { return p.a.dead || p.b.dead }

func (p *path) suspected() bool { return p.a.suspect || p.b.suspect }
