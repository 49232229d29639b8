package strategy

import (
	"container/heap"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/routing"
)

// timers is a strategy's pending timers, the earliest first. The zero value is empty.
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

func (t *timers) set(name routing.Timer, due time.Duration) {
	if t.places == nil {
		t.places = map[routing.Timer]int{}
	}
	t.cancel(name)
	t.serial++
	heap.Push(t, timer{name, due, t.serial})
}

func (t *timers) cancel(name routing.Timer) {
	if place, pending := t.places[name]; pending {
		heap.Remove(t, place)
	}
}

func (t *timers) next() time.Duration {
	if len(t.heap) == 0 {
		return actor.Never
	}
	return t.heap[0].due
}

func (t *timers) pop(now time.Duration) (routing.Timer, bool) {
	if t.next() > now {
		return 0, false
	}
	return heap.Pop(t).(timer).name, true
}

func (t *timers) Len() int { return len(t.heap) }

func (t *timers) Less(i, j int) bool {
	a, b := t.heap[i], t.heap[j]
	return a.due < b.due || a.due == b.due && a.serial < b.serial
}

func (t *timers) Swap(i, j int) {
	t.heap[i], t.heap[j] = t.heap[j], t.heap[i]
	t.places[t.heap[i].name], t.places[t.heap[j].name] = i, j
}

func (t *timers) Push(item any) {
	t.places[item.(timer).name] = len(t.heap)
	t.heap = append(t.heap, item.(timer))
}

func (t *timers) Pop() any {
	last := t.heap[len(t.heap)-1]
	t.heap = t.heap[:len(t.heap)-1]
	delete(t.places, last.name)
	return last
}
