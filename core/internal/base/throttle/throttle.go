// Package throttle lets a job run a few times at once, and in a storm once a period.
// It has no clock, so the simulator shares it.
package throttle

import "time"

const (
	// burst is how often in a row the work is done at once.
	burst = 6
	// In a storm the work is done once a period, which grows with the network.
	perMember = 4 * time.Millisecond
	shortest  = 8 * time.Millisecond
	longest   = 256 * time.Millisecond
)

// Throttle paces one job. The zero value is ready.
type Throttle struct {
	paidAt time.Duration // when the runs so far would have ended, at one a period
	nextAt time.Duration
}

// Wait returns how long the job must wait in a network of some size. If that is
// zero, it counts a run.
func (p *Throttle) Wait(now time.Duration, members int) time.Duration {
	if now < p.nextAt {
		return p.nextAt - now
	}
	// Periods are powers of two and start together, so that one wake of the
	// process serves all its paced jobs.
	period := shortest
	for period < longest && 2*period <= time.Duration(members)*perMember {
		period *= 2
	}
	p.paidAt = min(max(p.paidAt, now)+period, now+burst*period)
	if p.paidAt-now > (burst-1)*period {
		p.nextAt = now.Truncate(period) + period
	}
	return 0
}
