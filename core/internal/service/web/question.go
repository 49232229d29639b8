package web

import (
	"fmt"
	"net/http"
	"sync"
	"time"
)

// patience is how long a request waits for the node.
const patience = 3 * time.Second

// question is something that requests ask the node. Those that come together
// share one call, so a node that hangs holds up one goroutine and no more.
type question[T any] struct {
	// ask is never called twice at once.
	ask func() (T, error)
	// keep is how long an answer serves later requests too.
	keep time.Duration

	mu   sync.Mutex
	last *answer[T]
}

type answer[T any] struct {
	// ready is closed once the rest is set.
	ready chan struct{}
	value T
	err   error
	at    time.Time
}

// handler gives the answer to serve, or tells the client why there is none.
func (q *question[T]) handler(serve func(http.ResponseWriter, *http.Request, T)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		a := q.current()
		select {
		case <-a.ready:
			if a.err != nil {
				http.Error(w, a.err.Error(), http.StatusInternalServerError)
				return
			}
			serve(w, r, a.value)
		case <-time.After(patience):
			http.Error(w, fmt.Sprintf("the node did not answer within %v", patience), http.StatusServiceUnavailable)
		case <-r.Context().Done():
		}
	}
}

func (q *question[T]) current() *answer[T] {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.last == nil || q.last.expired(q.keep) {
		q.last = &answer[T]{ready: make(chan struct{})}
		go q.last.fill(q.ask)
	}
	return q.last
}

func (a *answer[T]) expired(keep time.Duration) bool {
	select {
	case <-a.ready:
		return time.Since(a.at) >= keep
	default:
		return false
	}
}

func (a *answer[T]) fill(ask func() (T, error)) {
	defer func() {
		// A fault in a display must not take the tunnel down.
		if cause := recover(); cause != nil {
			a.err = fmt.Errorf("reading the node's state: %v", cause)
		}
		a.at = time.Now()
		close(a.ready)
	}()
	a.value, a.err = ask()
}
