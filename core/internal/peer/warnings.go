package peer

import (
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	maxWarnings = 16
	warningLife = 15 * time.Second
)

// warningSet is a few warnings, each of which lapses unless it is repeated. The
// zero value is empty, and safe for concurrent use.
type warningSet struct {
	mu    sync.Mutex
	until map[string]time.Duration
}

func (t *warningSet) add(now time.Duration, text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.until == nil {
		t.until = map[string]time.Duration{}
	}
	t.expire(now)
	if _, known := t.until[text]; known || len(t.until) < maxWarnings {
		t.until[text] = now + warningLife
	}
}

func (t *warningSet) list(now time.Duration) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire(now)
	return slices.Sorted(maps.Keys(t.until))
}

func (t *warningSet) expire(now time.Duration) {
	maps.DeleteFunc(t.until, func(_ string, until time.Duration) bool { return now >= until })
}
