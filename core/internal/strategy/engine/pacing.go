package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// A strategy that passes its actions or its backlog is flooding. The bytes are
// for each neighbour.
const (
	actionsPerSecond = 100_000
	actionBurst      = 2 * routing.MaxActions
	bytesPerSecond   = 2 << 20
	byteBurst        = 2 << 20
	maxBacklog       = 8 << 20
	sendCost         = 64 // what each message counts as, beyond its bytes

	// tick is how far apart waiting messages leave at least, so that small ones share a wake.
	tick = time.Millisecond
)

// budget is a token bucket, kept as the time at which it is full again.
type budget struct{ fullAt time.Duration }

func (b *budget) spend(now, cost time.Duration) { b.fullAt = max(b.fullAt, now) + cost }

// The time in which a budget earns so much.
func actionTime(count int) time.Duration {
	return time.Duration(count) * time.Second / actionsPerSecond
}
func byteTime(count int) time.Duration { return time.Duration(count) * time.Second / bytesPerSecond }

// link is a neighbour between its LinkUp and its LinkDown.
type link struct {
	bytes   budget
	backlog []departure
}

type departure struct {
	at time.Duration
	routing.Send
}

// IntakeAt is when the strategy may next be given a neighbour's message: once
// each of its budgets is half full. So a neighbour that floods cannot make a
// strategy that passes messages on break its limits. Budgets fill with time
// alone, so no two nodes can wait for each other.
func (e *Engine) IntakeAt() time.Duration { return e.intakeAt }

func (e *Engine) actionsHalfAt() time.Duration { return e.actions.fullAt - actionTime(actionBurst/2) }
func (l *link) halfAt() time.Duration          { return l.bytes.fullAt - byteTime(byteBurst/2) }

func (e *Engine) spendActions(now time.Duration, count int) error {
	e.actions.spend(now, actionTime(count))
	if count > routing.MaxActions || e.actions.fullAt-now > actionTime(actionBurst) {
		return fmt.Errorf("it floods actions: the limits are %d for one event, and %d a second", routing.MaxActions, actionsPerSecond)
	}
	e.intakeAt = max(e.intakeAt, e.actionsHalfAt())
	return nil
}

// pace charges for a message, and holds it if it may not leave yet.
func (e *Engine) pace(now time.Duration, send routing.Send) (held bool, err error) {
	l := e.links[send.To]
	l.bytes.spend(now, byteTime(len(send.Data)+sendCost))
	e.intakeAt = max(e.intakeAt, l.halfAt())
	at := l.bytes.fullAt - byteTime(byteBurst)
	switch {
	case at-now > byteTime(maxBacklog):
		return false, fmt.Errorf("it floods node %d: more than %d MiB of messages wait to leave, at %d MiB a second", send.To, maxBacklog>>20, bytesPerSecond>>20)
	case len(l.backlog) > 0:
	case at <= now:
		return false, nil
	default:
		e.waiting = append(e.waiting, l)
	}
	l.backlog = append(l.backlog, departure{at, send})
	return true, nil
}

// drain sends the held messages whose time has come.
func (e *Engine) drain(now time.Duration, node Node) {
	e.waiting = slices.DeleteFunc(e.waiting, func(l *link) bool {
		for len(l.backlog) > 0 && l.backlog[0].at <= now {
			node.Send(l.backlog[0].Send)
			l.backlog[0] = departure{}
			l.backlog = l.backlog[1:]
		}
		if len(l.backlog) == 0 {
			l.backlog = nil
		}
		return l.backlog == nil
	})
}

func (e *Engine) nextDeparture() time.Duration {
	next := Never
	for _, l := range e.waiting {
		next = min(next, (l.backlog[0].at + tick - 1).Truncate(tick))
	}
	return next
}

// linkDown forgets a neighbour, with its budget and all that has not left for it.
func (e *Engine) linkDown(now time.Duration, neighbour routing.NodeID) {
	gone := e.links[neighbour]
	if gone == nil {
		return
	}
	delete(e.links, neighbour)
	e.waiting = slices.DeleteFunc(e.waiting, func(l *link) bool { return l == gone })
	e.outbox = slices.DeleteFunc(e.outbox, func(action routing.Action) bool {
		send, ok := action.(routing.Send)
		return ok && send.To == neighbour
	})
	if gone.halfAt() > now {
		e.intakeAt = e.actionsHalfAt()
		for _, l := range e.links {
			e.intakeAt = max(e.intakeAt, l.halfAt())
		}
	}
}
