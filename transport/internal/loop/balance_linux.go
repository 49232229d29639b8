package loop

import (
	"cmp"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// Each is a share of the time between two weighings.
const (
	weighEvery = 50 * time.Millisecond
	// A thread that gets less of a core than this would gain nothing from another:
	// it has time to spare, or the machine has none.
	saturated = 0.9
	// worthSplitting is what must be left to a thread after its heaviest source has gone.
	worthSplitting = 0.15
	// A source that takes less than this goes back to the first thread.
	light = 0.3
)

// scales measure how much of a core a thread gets. They keep its goroutine on one
// thread of the system meanwhile, as the clock is that thread's.
type scales struct {
	since time.Time // zero while they are put away
	used  time.Duration
}

// processorTime is what the calling thread has used. Tests replace it.
var processorTime = func() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &used) // Linux always has it
	return time.Duration(used.Nano())
}

func (s *scales) putAway() {
	if !s.since.IsZero() {
		s.since = time.Time{}
		runtime.UnlockOSThread()
	}
}

// balance moves sources between threads, and reports whether it did.
func (t *thread) balance(now time.Time) (moved bool) {
	span, used := now.Sub(t.scales.since), processorTime()
	switch {
	case t.scales.since.IsZero():
		runtime.LockOSThread()
		used = processorTime()
	case span < weighEvery:
		return false
	default:
		share := func(spent time.Duration) float64 { return float64(spent) / float64(span) }
		moved = share(used-t.scales.used) >= saturated && t.split(share) ||
			t.handBack(func(s *Source) bool { return share(s.spent) < light })
	}
	if !moved {
		for _, s := range t.sources {
			s.spent = 0
		}
	}
	t.scales = scales{now, used}
	return moved
}

// split gives the heaviest source a thread of its own, if that would help.
func (t *thread) split(share func(time.Duration) float64) bool {
	heaviest := slices.MaxFunc(t.sources, func(a, b *Source) int { return cmp.Compare(a.spent, b.spent) })
	rest := -heaviest.spent
	for _, s := range t.sources {
		rest += s.spent
	}
	pool.Lock()
	defer pool.Unlock()
	if share(rest) < worthSplitting || pool.threads >= runtime.GOMAXPROCS(0) {
		return false
	}
	other, err := startThread()
	if err == nil { // without another thread, this one carries on
		t.pass(heaviest, other)
	}
	return err == nil
}

// handBack returns some sources to the first thread, unless this is the one.
func (t *thread) handBack(chosen func(*Source) bool) (moved bool) {
	pool.Lock()
	defer pool.Unlock()
	if pool.first == nil {
		pool.first = t
	}
	for _, s := range t.sources {
		if pool.first != t && chosen(s) {
			t.pass(s, pool.first)
			moved = true
		}
	}
	return moved
}

// pass needs the pool's lock. The thread must not serve again before its catchUp.
func (t *thread) pass(s *Source, to *thread) {
	t.watch(false)
	t.assigned = slices.DeleteFunc(t.assigned, func(other *Source) bool { return other == s })
	t.polled[len(t.sources)].Revents = unix.POLLIN
	to.adopt(s)
}
