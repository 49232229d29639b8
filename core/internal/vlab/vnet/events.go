package vnet

import (
	"math"
	"time"
)

const never = time.Duration(math.MaxInt64)

// event is something to do at a time, with the network's lock held.
type event struct {
	at     time.Duration
	serial uint64 // orders the events of one instant
	run    func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.serial < other.serial
}

// eventQueue is a binary heap. It holds the packets in flight, which each direction
// of a segment limits, and a few entries for each socket.
type eventQueue struct {
	heap   []event
	serial uint64
}

func (q *eventQueue) push(at time.Duration, run func()) {
	q.serial++
	added := event{at, q.serial, run}
	q.heap = append(q.heap, added)
	i := len(q.heap) - 1
	for ; i > 0 && added.before(&q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i] = q.heap[(i-1)/2]
	}
	q.heap[i] = added
}

func (q *eventQueue) pop() (run func()) {
	heap, size := q.heap, len(q.heap)-1
	run, last, i := heap[0].run, heap[size], 0
	for child := 1; child < size; i, child = child, 2*child+1 {
		if child+1 < size && heap[child+1].before(&heap[child]) {
			child++
		}
		if last.before(&heap[child]) {
			break
		}
		heap[i] = heap[child]
	}
	heap[i] = last
	heap[size], q.heap = event{}, heap[:size]
	return run
}

func (q *eventQueue) next() time.Duration {
	if len(q.heap) == 0 {
		return never
	}
	return q.heap[0].at
}

// schedule has the network's goroutine call run at a time.
func (n *Network) schedule(at time.Duration, run func()) {
	n.events.push(at, run)
	if at < n.alarmAt {
		n.alarmAt = at
		n.alarm.Reset(at - n.now())
	}
}

func (n *Network) run() {
	defer close(n.done)
	for range n.alarm.C {
		if !n.runDue() {
			return
		}
	}
}

func (n *Network) runDue() (open bool) {
	defer n.lock().Unlock()
	n.alarmAt = 0 // what is scheduled meanwhile needs no alarm
	now := n.now()
	for n.events.next() <= now && !n.closed {
		n.events.pop()()
	}
	if n.alarmAt = n.events.next(); n.alarmAt != never {
		n.alarm.Reset(n.alarmAt - now)
	}
	return !n.closed
}

// timer is an event that is cheap to put off, as TCP does with every segment.
type timer struct {
	network *Network
	expire  func()
	at      time.Duration // never while it is stopped
	queued  time.Duration // when its earliest entry in the queue is due
}

func (n *Network) newTimer(expire func()) *timer {
	return &timer{network: n, expire: expire, at: never, queued: never}
}

func (t *timer) stop()         { t.at = never }
func (t *timer) running() bool { return t.at != never }

func (t *timer) set(at time.Duration) {
	if t.at = at; at >= t.queued {
		return
	}
	t.queued = at
	t.network.schedule(at, func() {
		if t.queued != at {
			return
		}
		if t.queued = never; t.at > at {
			t.set(t.at)
			return
		}
		t.stop()
		t.expire()
	})
}
