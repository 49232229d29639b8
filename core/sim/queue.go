package sim

import (
	"math"
	"time"
)

type taskKind uint8

const (
	taskMessage taskKind = iota // data arrives over end, on a topic
	taskOpen                    // likewise, word that a topic has been opened or withdrawn
	taskFrame                   // frame arrives over end
	taskProbe                   // probe does
	taskWatch                   // end's detector has work
	taskAlarm                   // host's engine has work
	taskCall                    // call runs
)

// task is something that is due at a virtual time.
type task struct {
	at    time.Duration
	seq   uint64 // breaks ties
	kind  taskKind
	topic topic
	probe probe
	epoch uint32 // of the topic's opening
	host  *host
	end   *end
	frame *frame
	data  []byte
	call  func()
}

func (t *task) before(u *task) bool { return t.at < u.at || t.at == u.at && t.seq < u.seq }

// queue yields tasks by time, and in order of arrival within an instant.
//
// Most tasks are messages, and with one delay on all links they fall due in
// the order in which they were sent. Those bypass the heap through a ring.
type queue struct {
	heap        []task
	ring        []task // its length is a power of two
	first, size int
	seq         uint64
}

func (q *queue) len() int { return len(q.heap) + q.size }

func (q *queue) slot(i int) *task { return &q.ring[(q.first+i)&(len(q.ring)-1)] }

func (q *queue) push(t task) {
	q.seq++
	t.seq = q.seq
	if t.end != nil && t.kind != taskWatch && (q.size == 0 || q.slot(q.size-1).at <= t.at) {
		if q.size == len(q.ring) {
			grown := make([]task, max(64, 2*q.size))
			copy(grown[copy(grown, q.ring[q.first:]):], q.ring[:q.first])
			q.ring, q.first = grown, 0
		}
		*q.slot(q.size) = t
		q.size++
		return
	}
	i := len(q.heap)
	q.heap = append(q.heap, t)
	for ; i > 0 && t.before(&q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i] = q.heap[(i-1)/2]
	}
	q.heap[i] = t
}

func (q *queue) ringIsNext() bool {
	return q.size > 0 && (len(q.heap) == 0 || q.slot(0).before(&q.heap[0]))
}

// due returns the time of the next task.
func (q *queue) due() time.Duration {
	switch {
	case q.ringIsNext():
		return q.slot(0).at
	case len(q.heap) > 0:
		return q.heap[0].at
	}
	return math.MaxInt64
}

func (q *queue) pop() (next task) {
	if q.ringIsNext() {
		next, *q.slot(0) = *q.slot(0), task{}
		q.first, q.size = (q.first+1)&(len(q.ring)-1), q.size-1
		return next
	}
	size := len(q.heap) - 1
	next = q.heap[0]
	moved, i := q.heap[size], 0
	for child := 1; child < size; child = 2*i + 1 {
		if child+1 < size && q.heap[child+1].before(&q.heap[child]) {
			child++
		}
		if !q.heap[child].before(&moved) {
			break
		}
		q.heap[i], i = q.heap[child], child
	}
	q.heap[i] = moved
	q.heap[size] = task{}
	q.heap = q.heap[:size]
	return next
}
