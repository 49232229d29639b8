package engine

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// timers is a strategy's pending timers, in a heap with the earliest first.
type timers struct {
	heap   []timer
	places map[routing.Timer]int
	serial uint64
}

type timer struct {
	name   routing.Timer
	due    time.Duration
	serial uint64 // timers that are due together fire in the order that they were set
}

func (a timer) before(b timer) bool { return a.due < b.due || a.due == b.due && a.serial < b.serial }

func newTimers() timers { return timers{places: map[routing.Timer]int{}} }

func (t *timers) set(name routing.Timer, due time.Duration) {
	place, pending := t.places[name]
	if !pending {
		place, t.heap = len(t.heap), append(t.heap, timer{})
	}
	t.serial++
	t.sift(place, timer{name, due, t.serial})
}

func (t *timers) cancel(name routing.Timer) {
	place, pending := t.places[name]
	if !pending {
		return
	}
	delete(t.places, name)
	last := t.heap[len(t.heap)-1]
	if t.heap = t.heap[:len(t.heap)-1]; place < len(t.heap) {
		t.sift(place, last)
	}
}

func (t *timers) next() time.Duration {
	if len(t.heap) == 0 {
		return Never
	}
	return t.heap[0].due
}

func (t *timers) pop(now time.Duration) (routing.Timer, bool) {
	if t.next() > now {
		return 0, false
	}
	name := t.heap[0].name
	t.cancel(name)
	return name, true
}

// sift moves a free place up or down to where a timer belongs, and puts it there.
func (t *timers) sift(free int, item timer) {
	for ; free > 0 && item.before(t.heap[(free-1)/2]); free = (free - 1) / 2 {
		t.put(free, t.heap[(free-1)/2])
	}
	for child := 2*free + 1; child < len(t.heap); free, child = child, 2*child+1 {
		if child+1 < len(t.heap) && t.heap[child+1].before(t.heap[child]) {
			child++
		}
		if item.before(t.heap[child]) {
			break
		}
		t.put(free, t.heap[child])
	}
	t.put(free, item)
}

func (t *timers) put(place int, item timer) { t.heap[place], t.places[item.name] = item, place }
