package netem

import (
	"math/rand/v2"
	"time"
)

// EthernetHeader is what an interface counts on top of each IP packet.
const EthernetHeader = 14

// Shaper applies [Conditions] to one direction of a link. A packet meets the
// filters, the bottleneck, random loss, stalls and the delay, in that order.
//
// Times count from any fixed moment, and must not go back. A packet's fate is
// settled when it is sent, so a change affects only later ones. A Shaper is not
// safe for concurrent use.
type Shaper struct {
	conditions Conditions
	random     *rand.Rand

	idleFrom     time.Duration // when the bottleneck has sent all that it holds
	periodsFrom  time.Duration // when the first periodic stall began
	stalledUntil time.Duration // the end of a single stall
	lastArrival  time.Duration
}

// NewShaper returns a perfect link. The seed decides its loss and jitter.
func NewShaper(seed uint64) *Shaper { return &Shaper{random: rand.New(rand.NewPCG(seed, 0))} }

// Conditions are those in force.
func (s *Shaper) Conditions() Conditions { return s.conditions }

// Set replaces the conditions. Periodic stalls keep their rhythm unless it changes.
func (s *Shaper) Set(now time.Duration, c Conditions) {
	if c.Stall != s.conditions.Stall || c.Every != s.conditions.Every {
		s.periodsFrom = now
	}
	s.conditions = c
}

// Stall holds packets once, from now for the given time.
func (s *Shaper) Stall(now, length time.Duration) { s.stalledUntil = max(s.stalledUntil, now+length) }

// Send takes an IP packet of size bytes, and says when it arrives, or that it is
// lost. No packet arrives before an earlier one.
func (s *Shaper) Send(now time.Duration, size int, protocol Protocol) (arrival time.Duration, arrives bool) {
	c := &s.conditions
	if c.Blocks(size, protocol) {
		return 0, false
	}
	leaves := now
	if c.Rate > 0 {
		leaves = max(s.idleFrom, now) + time.Duration(size+EthernetHeader)*8*time.Second/time.Duration(c.Rate)
		if s.idleFrom > now && leaves-now > c.queue() {
			return 0, false
		}
		s.idleFrom = leaves
	}
	if c.Loss > 0 && s.random.Float64() < c.Loss {
		return 0, false
	}
	delay := c.Delay
	if c.Jitter > 0 {
		delay = max(0, delay-c.Jitter+time.Duration(s.random.Int64N(int64(2*c.Jitter)+1)))
	}
	s.lastArrival = max(s.lastArrival, s.afterStalls(leaves)+delay)
	return s.lastArrival, true
}

// afterStalls returns the first moment from at on when the link moves.
func (s *Shaper) afterStalls(at time.Duration) time.Duration {
	at = max(at, s.stalledUntil)
	if c := &s.conditions; c.stalls() {
		at += max(0, c.Stall-(at-s.periodsFrom)%c.Every)
	}
	return at
}
