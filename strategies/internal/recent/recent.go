// Package recent holds what a strategy learns from its neighbours and needs
// only for a while: duplicate filters, reply paths and caches.
package recent

import (
	"iter"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// Table is a map whose entries expire. Each is charged to the neighbour that
// caused it, and no neighbour gets more than half the room. A full table
// refuses new entries instead of evicting, since a duplicate filter that
// forgets early lets floods circle.
type Table[K comparable, V any] struct {
	life      time.Duration
	limit     int
	entries   map[K]entry[V]
	charged   map[routing.NodeID]int
	nextSweep time.Duration
}

type entry[V any] struct {
	value V
	cause routing.NodeID
	put   time.Duration
}

// New returns a table of at most limit entries, which last for life.
func New[K comparable, V any](life time.Duration, limit int) *Table[K, V] {
	t := &Table[K, V]{life: life, limit: limit}
	t.Clear()
	return t
}

// SetLife changes how long entries last, those already there included.
func (t *Table[K, V]) SetLife(life time.Duration) { t.life, t.nextSweep = life, 0 }

// Put adds or renews an entry, and reports whether there was room. A renewed
// entry stays charged as it was.
func (t *Table[K, V]) Put(now time.Duration, key K, value V, cause routing.NodeID) bool {
	if now >= t.nextSweep {
		t.sweep(now)
	}
	if old, ok := t.entries[key]; ok {
		cause = old.cause
	} else if len(t.entries) < t.limit && t.charged[cause] < t.limit/2 {
		t.charged[cause]++
	} else {
		return false
	}
	t.entries[key] = entry[V]{value, cause, now}
	return true
}

// Get returns an entry that has not expired.
func (t *Table[K, V]) Get(now time.Duration, key K) (value V, ok bool) {
	if e, found := t.entries[key]; found && now-e.put < t.life {
		return e.value, true
	}
	return value, false
}

// Delete removes an entry, if there is one.
func (t *Table[K, V]) Delete(key K) {
	e, ok := t.entries[key]
	if !ok {
		return
	}
	delete(t.entries, key)
	if t.charged[e.cause]--; t.charged[e.cause] == 0 {
		delete(t.charged, e.cause)
	}
}

// Clear removes every entry, and gives back the memory.
func (t *Table[K, V]) Clear() {
	t.entries, t.charged = map[K]entry[V]{}, map[routing.NodeID]int{}
}

// All yields the entries that have not expired, in no fixed order: sort them
// before they reach an action.
func (t *Table[K, V]) All(now time.Duration) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for key, e := range t.entries {
			if now-e.put < t.life && !yield(key, e.value) {
				return
			}
		}
	}
}

// Len counts the entries that have not expired.
func (t *Table[K, V]) Len(now time.Duration) int {
	count := 0
	for range t.All(now) {
		count++
	}
	return count
}

func (t *Table[K, V]) sweep(now time.Duration) {
	t.nextSweep = now + t.life/2
	for key, e := range t.entries {
		if now-e.put >= t.life {
			t.Delete(key)
		}
	}
	if len(t.entries) == 0 {
		t.Clear()
	}
}
