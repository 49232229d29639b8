package vlab

import "time"

const (
	// Patience is how long the lab waits for something that should take a moment.
	Patience = 30 * time.Second
	// pollPeriod is how often a condition is checked, unless it has been long in coming.
	pollPeriod = 5 * time.Millisecond
)

// Now is how long the lab has run.
func (l *Lab) Now() time.Duration { return time.Since(l.journal.start) }

// Wait polls until done reports true, and returns how long that took, to within 5 ms
// or 1%. It fails the test after [Patience]. What completes the sentence "waiting until …".
func (l *Lab) Wait(what string, done func() bool) time.Duration {
	l.Helper()
	return l.WaitFor(Patience, what, done)
}

// WaitFor is [Lab.Wait] with its own limit.
func (l *Lab) WaitFor(limit time.Duration, what string, done func() bool) time.Duration {
	l.Helper()
	took, happened := poll(limit, done)
	if !happened {
		l.Fatalf("at %v: gave up after %v of waiting until %s", l.Now(), limit, what)
	}
	return took
}

func poll(limit time.Duration, done func() bool) (took time.Duration, happened bool) {
	start := time.Now()
	for !done() {
		if took = time.Since(start); took >= limit {
			return took, false
		}
		time.Sleep(min(max(pollPeriod, took/100), limit-took))
	}
	return time.Since(start), true
}

// Hold fails the test if holds reports false in the next period. It looks every 20 ms.
func (l *Lab) Hold(period time.Duration, what string, holds func() bool) {
	l.Helper()
	for start := time.Now(); time.Since(start) < period; time.Sleep(4 * pollPeriod) {
		if !holds() {
			l.Fatalf("at %v: after %v it is no longer so that %s", l.Now(), time.Since(start), what)
		}
	}
}

// AtMost logs a time, and fails the test if it is over its limit.
func (l *Lab) AtMost(what string, took, limit time.Duration) {
	l.Helper()
	if took > limit {
		l.Errorf("at %v: %s was %v, over the limit of %v", l.Now(), what, took, limit)
	} else {
		l.Logf("%s: %v (limit %v)", what, took.Round(time.Millisecond), limit)
	}
}
