package actor

import "sync"

// Signal is a set of subscribers. The zero value is ready.
type Signal struct {
	mu    sync.Mutex
	wakes map[*func()]struct{}
}

// Subscribe has wake called after each change, until cancel is. It must not block.
func (h *Signal) Subscribe(wake func()) (cancel func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.wakes == nil {
		h.wakes = map[*func()]struct{}{}
	}
	h.wakes[&wake] = struct{}{}
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.wakes, &wake)
	}
}

// Notify wakes every subscriber.
func (h *Signal) Notify() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for wake := range h.wakes {
		(*wake)()
	}
}
