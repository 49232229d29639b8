// Package engine hosts one run of a strategy: it checks the actions, holds the
// strategy to its limits, keeps its timers, edits its table and paces its messages.
// It has no clock and does no I/O, so the daemon and the simulator share it.
//
// Its driver stamps each event, gives it to the strategy, and passes the answer to
// [Engine.Apply]. Once the table may be read, [Engine.Flush] lets the other actions
// out. At the time [Engine.Next], the driver takes the events that are [Engine.Due],
// and flushes again. It holds the neighbours' messages back until [Engine.IntakeAt].
//
// All times are on the driver's clock, and never run backwards.
package engine

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/strategy/contract"
	"github.com/plait-mesh/plait/core/routing"
)

// Never is the time of what is not due at all.
const Never = time.Duration(math.MaxInt64)

// LeastTimer keeps a timer that sets itself again from taking a whole core.
const LeastTimer = time.Millisecond

// Node carries out the actions that reach beyond a strategy's table. Its methods
// must not call the engine.
type Node interface {
	Send(routing.Send)
	Publish(routing.Publish)
	Forget(routing.Forget)
	Connect(routing.Connect)
	Disconnect(routing.Disconnect)
	SetBeacon(routing.SetBeacon)
}

// Engine is not safe for concurrent use. After an error it is not used again.
type Engine struct {
	self  routing.NodeID
	born  time.Duration
	table *fib.Editor
	// refuses is what the strategy's definition says.
	refuses bool

	// What the strategy has been told.
	links   map[routing.NodeID]*link
	members []routing.MemberChanged

	timers timers
	idle   []routing.Event  // from the last sweep, and not yet taken
	outbox []routing.Action // for the next Flush
	report routing.Report

	actions  budget
	waiting  []*link       // those with a backlog
	intakeAt time.Duration // when every budget is back at half
}

// New returns the engine for a strategy that starts now.
func New(now time.Duration, self routing.NodeID, d routing.Definition, table *fib.Editor) *Engine {
	return &Engine{self: self, born: now, table: table, refuses: d.Refuses, links: map[routing.NodeID]*link{}, timers: newTimers()}
}

// Stamp gives an event its time on the strategy's clock.
func (e *Engine) Stamp(now time.Duration, event routing.Event) routing.Timed {
	return routing.Timed{Now: now - e.born, Event: event}
}

// Apply takes the actions that answer one event. An error is the strategy's fault.
func (e *Engine) Apply(timed routing.Timed, actions []routing.Action) error {
	now := e.born + timed.Now
	switch event := timed.Event.(type) {
	case routing.LinkUp:
		e.linkDown(now, event.Neighbour)
		e.links[event.Neighbour] = &link{}
	case routing.LinkDown:
		e.linkDown(now, event.Neighbour)
	case routing.MemberChanged:
		if e.refuses {
			e.table.SetJudged(event.Node, true)
		}
	case routing.MemberGone:
		e.table.SetJudged(event.Node, false)
	}
	if err := e.spendActions(now, len(actions)); err != nil {
		return err
	}
	for _, action := range actions {
		if err := contract.CheckAction(action, e.self, e.isUp); err != nil {
			return err
		}
		if err := e.carryOut(now, action); err != nil {
			return err
		}
	}
	return nil
}

func (e *Engine) isUp(neighbour routing.NodeID) bool { return e.links[neighbour] != nil }

func (e *Engine) carryOut(now time.Duration, action routing.Action) error {
	switch a := action.(type) {
	case routing.Send:
		if held, err := e.pace(now, a); held || err != nil {
			return err
		}
		e.outbox = append(e.outbox, action)
	case routing.Publish, routing.Forget, routing.Connect, routing.Disconnect, routing.SetBeacon:
		e.outbox = append(e.outbox, action)
	case routing.SetTimer:
		e.timers.set(a.Timer, now+min(max(a.After, LeastTimer), Never-now))
		if len(e.timers.heap) > routing.MaxTimers {
			return fmt.Errorf("it set more than %d timers", routing.MaxTimers)
		}
	case routing.CancelTimer:
		e.timers.cancel(a.Timer)
	case routing.Report:
		e.report = a
	case routing.Refuse:
		if !e.refuses {
			return errors.New("it gave a Refuse, and its definition does not set Refuses")
		}
		return e.table.Apply(now, action)
	default:
		return e.table.Apply(now, action)
	}
	return nil
}

// Flush gives the node the actions so far, but for the messages that must wait.
func (e *Engine) Flush(now time.Duration, node Node) {
	for _, action := range e.outbox {
		switch a := action.(type) {
		case routing.Send:
			node.Send(a)
		case routing.Publish:
			node.Publish(a)
		case routing.Forget:
			node.Forget(a)
		case routing.Connect:
			node.Connect(a)
		case routing.Disconnect:
			node.Disconnect(a)
		case routing.SetBeacon:
			node.SetBeacon(a)
		}
	}
	clear(e.outbox)
	e.outbox = e.outbox[:0]
	e.drain(now, node)
}

// Due takes an event that time has brought: a timer, or an entry gone idle. Its
// answer must be applied before the next call, since it may cancel a timer.
func (e *Engine) Due(now time.Duration) (routing.Event, bool) {
	if len(e.idle) == 0 {
		e.idle = e.table.Sweep(now)
	}
	if len(e.idle) > 0 {
		event := e.idle[0]
		e.idle = e.idle[1:]
		return event, true
	}
	if timer, due := e.timers.pop(now); due {
		return routing.TimerFired{Timer: timer}, true
	}
	return nil, false
}

// Next is when Due or Flush next has work. It may have passed.
func (e *Engine) Next() time.Duration {
	if len(e.idle) > 0 {
		return 0
	}
	return min(e.timers.next(), e.table.NextSweep(), e.nextDeparture())
}

// TakeReport returns the last report, and forgets it.
func (e *Engine) TakeReport() routing.Report {
	report := e.report
	e.report = routing.Report{}
	return report
}

// Blame adds to an error of Apply the event that was being answered. It keeps nil.
func Blame(event routing.Event, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("in answer to %s: %w", reflect.TypeOf(event).Name(), err)
}
