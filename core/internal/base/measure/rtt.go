// Package measure estimates the delay and the loss of a path from samples. It has
// no clock.
package measure

import "time"

const leastSamples = 4 // a window stays open until it has this many

// RoundTrip estimates a path's delay.
type RoundTrip struct {
	// Window is how long a sample counts at least. It counts twice that at most.
	Window time.Duration

	smooth, deviation time.Duration
	least, lastLeast  time.Duration // in this window, and in the one before
	windowEnd         time.Duration
	samples           int
}

// Add takes a sample.
func (r *RoundTrip) Add(now, sample time.Duration) {
	sample = max(sample, time.Microsecond)
	if r.smooth == 0 {
		r.smooth, r.deviation, r.least, r.samples = sample, sample/2, sample, leastSamples
	}
	r.deviation += ((r.smooth - sample).Abs() - r.deviation) / 4
	r.smooth += (sample - r.smooth) / 8
	if now >= r.windowEnd && r.samples >= leastSamples {
		r.least, r.lastLeast, r.windowEnd, r.samples = sample, r.least, now+r.Window, 0
	}
	r.least = min(r.least, sample)
	r.samples++
}

// Least is the best recent sample, or zero if there is none. Queues and jitter
// only add delay, so this is the delay of the path itself, and a cost taken from
// it does not swing with the traffic that it attracts.
func (r *RoundTrip) Least() time.Duration { return min(r.least, r.lastLeast) }

// Most is how long an answer can take without being late.
func (r *RoundTrip) Most() time.Duration { return r.smooth + 4*r.deviation }
