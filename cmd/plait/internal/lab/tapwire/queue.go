//go:build linux

package tapwire

import "time"

const (
	// maxFrames bounds one direction. At 100 Mb/s it is 15 s of full frames.
	maxFrames = 1 << 17
	// maxFrameSize has room for a packet of 1,500 bytes.
	maxFrameSize = 1536
)

type frame struct {
	next   *frame
	due    time.Duration
	size   int
	buffer [maxFrameSize]byte
}

func (f *frame) bytes() []byte { return f.buffer[:f.size] }

// queue holds the frames on their way, oldest first. It reuses them, so that no
// garbage collection delays a wire in a steady state. The zero value is empty.
type queue struct {
	first, last *frame
	length      int
	free        *frame
}

// spare returns the frame that the next push adds, for the caller to fill.
func (q *queue) spare() *frame {
	if q.free == nil {
		q.free = new(frame)
	}
	return q.free
}

func (q *queue) push(due time.Duration) {
	f := q.spare()
	q.free, f.next, f.due = f.next, nil, due
	if q.first == nil {
		q.first = f
	} else {
		q.last.next = f
	}
	q.last = f
	q.length++
}

func (q *queue) pop() {
	f := q.first
	q.first, f.next, q.free = f.next, q.free, f
	q.length--
}
