package actor

import (
	"errors"
	"fmt"
	"sync"
	"time"
)

// Patience is how long a step may take, unless the actor's [Spec] says otherwise.
const Patience = 5 * time.Second

// ErrStuck is the answer of an actor whose step has outlasted its patience.
var ErrStuck = errors.New("it is stuck")

// watchdog notices a step that does not end. Go cannot end a goroutine from
// outside, so all that can be done is to say so, and not to wait for it.
type watchdog struct {
	patience time.Duration
	report   func()

	mu    sync.Mutex
	timer *time.Timer
	// looks counts how often the present step has been found running. It takes two,
	// so that a process which was only suspended is not taken for stuck.
	looks int
	busy  bool
	stuck chan struct{} // closed while the actor is
}

func (w *watchdog) begin() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.busy, w.looks = true, 0; w.timer == nil {
		w.timer = time.AfterFunc(w.patience/2, w.look)
	} else {
		w.timer.Reset(w.patience / 2)
	}
}

func (w *watchdog) end() (wasStuck bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.busy = false
	w.timer.Stop()
	if wasStuck = isClosed(w.stuck); wasStuck {
		w.stuck = make(chan struct{})
	}
	return wasStuck
}

func (w *watchdog) look() {
	w.mu.Lock()
	w.looks++
	stuck := w.busy && w.looks == 2
	if stuck {
		close(w.stuck)
	} else if w.busy && w.looks == 1 {
		w.timer.Reset(w.patience / 2)
	}
	w.mu.Unlock()
	if stuck {
		w.report()
	}
}

func (w *watchdog) whenStuck() <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.stuck
}

// Warnings names the actors that are stuck.
func (t *Tree) Warnings() (warnings []string) {
	for _, a := range t.Actors() {
		if a.Stuck {
			warnings = append(warnings, fmt.Sprintf("actor %s is stuck, and does none of its work; restart the node if that lasts", a.Path))
		}
	}
	return warnings
}
