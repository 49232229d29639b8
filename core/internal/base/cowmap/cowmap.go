// Package cowmap has a copy-on-write map, for tables that the forwarding path
// reads on every packet and that seldom change.
package cowmap

import (
	"maps"
	"sync"
	"sync/atomic"
)

// Map is read without locks. The zero value is empty.
type Map[K comparable, V comparable] struct {
	mu      sync.Mutex
	current atomic.Pointer[map[K]V]
}

// All returns a snapshot, which must not be changed.
func (m *Map[K, V]) All() map[K]V {
	if current := m.current.Load(); current != nil {
		return *current
	}
	return nil
}

// Get returns a key's value, or the zero value.
func (m *Map[K, V]) Get(key K) V { return m.All()[key] }

// Add stores a value unless the key has one, and returns the one that it has then.
func (m *Map[K, V]) Add(key K, value V) V {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old, taken := m.All()[key]; taken {
		return old
	}
	m.store(key, value)
	return value
}

// Set stores a value in place of any other.
func (m *Map[K, V]) Set(key K, value V) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.store(key, value)
}

func (m *Map[K, V]) store(key K, value V) {
	next := make(map[K]V, len(m.All())+1)
	maps.Copy(next, m.All())
	next[key] = value
	m.current.Store(&next)
}

// Remove deletes a key if it still has this value.
func (m *Map[K, V]) Remove(key K, value V) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old, taken := m.All()[key]; taken && old == value {
		next := maps.Clone(m.All())
		delete(next, key)
		m.current.Store(&next)
	}
}
