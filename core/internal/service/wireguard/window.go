package wireguard

import (
	"sync/atomic"
	"time"
)

const (
	windowSize = 128
	// windowPatience is how long the library may show no progress before the packets
	// that are missing count as dropped.
	windowPatience = 5 * time.Millisecond
)

// window bounds the packets that are inside the library in one direction. That gives
// each a buffer of 64 KiB, and would queue a thousand batches for each client.
// One goroutine calls enter and wait, and any may call leave.
type window struct {
	inside atomic.Int32
	room   chan struct{}
	timer  *time.Timer
}

func newWindow() *window {
	w := &window{room: make(chan struct{}, 1), timer: time.NewTimer(0)}
	w.timer.Stop()
	return w
}

func (w *window) enter(packets int) { w.inside.Add(int32(packets)) }

func (w *window) leave(packets int) {
	inside := w.inside.Add(-int32(packets))
	if inside < 0 { // they had been given up for lost
		w.inside.Add(-inside)
	}
	if inside <= windowSize/2 {
		select {
		case w.room <- struct{}{}:
		default:
		}
	}
}

// wait returns at once unless the window is full, and then when half of it is free.
func (w *window) wait() {
	if w.inside.Load() < windowSize {
		return
	}
	defer w.timer.Stop()
	for inside := w.inside.Load(); inside > windowSize/2; inside = w.inside.Load() {
		w.timer.Reset(windowPatience)
		select {
		case <-w.room:
		case <-w.timer.C:
			w.inside.CompareAndSwap(inside, 0)
		}
	}
}
