// Package measure estimates the delay and the loss of a path from samples. It has
// no clock.
package measure

import (
	"slices"
	"time"
)

const leastSamples = 4 // a window stays open until it has this many

// Floor is the least round trip of late. Queues and jitter only add delay, so this
// is the delay of the path itself.
type Floor struct {
	// Window is how long a sample counts at least. It counts twice that at most.
	Window time.Duration

	least, lastLeast time.Duration // in this window, and in the one before
	windowEnd        time.Duration
	samples          int
}

// Add takes a sample.
func (f *Floor) Add(now, sample time.Duration) {
	sample = max(sample, time.Microsecond)
	if f.least == 0 {
		f.least, f.samples = sample, leastSamples
	}
	if now >= f.windowEnd && f.samples >= leastSamples {
		f.least, f.lastLeast, f.windowEnd, f.samples = sample, f.least, now+f.Window, 0
	}
	f.least = min(f.least, sample)
	f.samples++
}

// Least is zero if there has been no sample.
func (f *Floor) Least() time.Duration { return min(f.least, f.lastLeast) }

// Usual is the round trip that a path has now, queues included. It goes by medians,
// so a stall does not move it and a lasting change soon does. The zero value is ready.
type Usual struct {
	samples      [9]time.Duration // the newest first
	count        int
	lastAt       time.Duration
	most, jitter time.Duration
}

// Add takes a sample, unless its ping left before the last one's answer came. All
// the pings that one stall has held so count as one.
func (u *Usual) Add(now, sample time.Duration) {
	if u.count > 0 && now-sample < u.lastAt {
		return
	}
	copy(u.samples[1:], u.samples[:])
	u.samples[0], u.count, u.lastAt = sample, min(u.count+1, len(u.samples)), now
	newest := u.samples
	u.most = median(newest[:min(u.count, 5)]) * 3 / 2
	u.jitter = deviation(u.samples, u.count)
}

// Most is how long an answer can take without being late.
func (u *Usual) Most() time.Duration { return u.most }

// Jitter is the median distance of the samples from their median.
func (u *Usual) Jitter() time.Duration { return u.jitter }

func deviation(samples [9]time.Duration, count int) time.Duration {
	middle := median(samples[:count])
	for i := range samples {
		samples[i] = (samples[i] - middle).Abs()
	}
	return median(samples[:count])
}

// median sorts its samples, and of two in the middle takes the lower.
func median(samples []time.Duration) time.Duration {
	slices.Sort(samples)
	return samples[(len(samples)-1)/2]
}
