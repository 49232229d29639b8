package vlab

import (
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"
)

// hangLimit is how long, in real time, a virtual second may take for each hangNodes.
const (
	hangLimit = time.Minute
	hangNodes = 50
)

// watchdog runs outside the bubble, and ends the program if virtual time stands still.
type watchdog struct {
	fed   atomic.Bool
	nodes atomic.Int32
	done  chan struct{}
}

func startWatchdog(journal *journal) *watchdog {
	w := &watchdog{done: make(chan struct{})}
	go func() {
		for tick, unfed := time.Tick(hangLimit), int32(0); ; {
			select {
			case <-w.done:
				return
			case <-tick:
			}
			if unfed++; w.fed.Swap(false) {
				unfed = 0
			} else if unfed > w.nodes.Load()/hangNodes {
				debug.SetTraceback("all")
				panic(fmt.Sprintf("virtual time stands still: look below for a goroutine that is running or waits for a mutex\n%s", journal.report()()))
			}
		}
	}()
	return w
}

func (w *watchdog) stop() { close(w.done) }

// feed is called inside the bubble, and feeds the watchdog every virtual second. It
// stops after a virtual day, so that a deadlock is then reported as one.
func (w *watchdog) feed() (stop func()) {
	done, end := make(chan struct{}), time.Now().Add(24*time.Hour)
	go func() {
		for tick := time.Tick(time.Second); time.Now().Before(end); w.fed.Store(true) {
			select {
			case <-done:
				return
			case <-tick:
			}
		}
	}()
	return func() { close(done) }
}
