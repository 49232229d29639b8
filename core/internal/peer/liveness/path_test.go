package liveness

import (
	"math/rand/v2"
	"slices"
	"time"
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
	largest int
	stalled bool

	next    time.Duration
	seen    activity
	probes  int
	leftUDP int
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
	p.a.rtt.Window, p.b.rtt.Window = linkWindow, linkWindow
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
	if probe != nil {
		from.probes++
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

// stir notes traffic, which wakes a station only after a quiet spell.
func (p *path) stir(s *station, flag *bool) {
	if *flag = true; p.now >= s.trafficUntil {
		s.next = p.now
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
			if pong, isPing := s.heard(p.now, p.now, *t.probe, t.byStream); isPing {
				p.send(s, &pong, t.byStream)
			}
			s.next = p.now
		case t.byStream:
			p.stir(s, &s.seen.byStream)
		default:
			p.stir(s, &s.seen.byUDP)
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
		p.stir(s, &s.seen.sent)
	}
	if p.now < s.next {
		return
	}
	wasOnUDP := s.onUDP
	pings, next := s.step(p.now, s.seen, s.largest)
	s.next, s.seen = next, activity{}
	for _, ping := range pings {
		p.send(s, &ping.Probe, ping.byStream)
	}
	if wasOnUDP && !s.onUDP {
		s.leftUDP++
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
