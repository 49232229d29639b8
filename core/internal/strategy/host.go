package strategy

import (
	"errors"
	"math/rand/v2"
	"reflect"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/internal/strategy/engine"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	// In one step, the node's events, the messages and the timers each have a turn,
	// which ends with either limit. So a strategy that is only busy is not stuck.
	turnTime   = 10 * time.Millisecond
	turnEvents = 256
	// batchBytes of messages end a batch, as budgets are looked at only between batches.
	batchBytes = 64 << 10
)

var errWasStuck = errors.New("it was stuck, and has missed events")

// hostActor is a strategy's actor. It turns the node's state into events, and is the
// engine's [engine.Node]. It touches what it shares only under [run.unlessHalted].
type hostActor struct {
	*run
	instance Instance
	engine   *engine.Engine
	editor   *fib.Editor
	topic    *topic.Topic
	born     time.Duration
	tape     *recorder // the recording that began with it, if any

	// pending is what is left of the last gather. Until it is empty the topic is
	// ahead of the strategy, so no message comes or goes.
	pending []routing.Event
	offered []routing.Event // at most a mailbox of them
	told    routing.Settings
	members *directory.Directory
	paused  bool // messages may be waiting for the engine's budgets
}

func (r *run) newHost() *hostActor {
	tape := r.recorder.Load()
	tape.begin()
	instance, err := r.source.Open(r.ctx, r.actor.Wake)
	if err != nil {
		actor.Fail(err)
	}
	r.pid.Store(int64(instance.PID()))
	r.beacon.Store(nil)
	h := &hostActor{run: r, instance: instance, born: clock.Now(), told: *r.settings.Load(), tape: tape}
	self := r.options.Plane.Identity.ID
	h.editor = r.table.Edit(h.born)
	h.engine = engine.New(h.born, self, r.source.Definition(), h.editor)
	h.pending = []routing.Event{routing.Start{Self: self, Seed: rand.Uint64(), Settings: h.told}}
	r.unlessHalted(func() {
		r.withdrawn.Store(false)
		r.channel.Replay()
		h.topic = r.options.Channels.Topics.OpenRouting(topicOf(r.name), r.actor)
		h.gather()
	})
	return h
}

func (h *hostActor) Stop() {
	h.pid.Store(0)
	h.instance.Close()
}

func (h *hostActor) Step() (again time.Duration) {
	h.restartToRecord()
	// Without a gather, this step may have used up the wake for a change.
	more := len(h.pending) > 0
	if !more {
		h.unlessHalted(h.gather)
	}
	h.handle(nil)
	if h.turn(h.nextPending); len(h.pending) == 0 {
		more = h.turn(h.nextMessages) || more
		more = h.turn(h.nextDue) || more
	}

	again = actor.Never
	h.unlessHalted(func() {
		if again = h.flush(clock.Now()); more {
			again = 0
		}
	})
	return again
}

// turn handles batches until next has none, or reports that there may be more.
func (h *hostActor) turn(next func() []routing.Event) (more bool) {
	for count, until := 0, clock.Now()+turnTime; count == 0 || count < turnEvents && clock.Now() < until; {
		batch := next()
		if len(batch) == 0 {
			return false
		}
		h.handle(batch)
		count += len(batch)
	}
	return true
}

func (h *hostActor) nextPending() (batch []routing.Event) {
	size := min(len(h.pending), h.source.Limits().Batch)
	if batch, h.pending = h.pending[:size], h.pending[size:]; len(h.pending) == 0 {
		h.pending = nil
	}
	return batch
}

func (h *hostActor) nextMessages() (batch []routing.Event) {
	if h.paused = clock.Now() < h.engine.IntakeAt(); h.paused {
		return nil
	}
	h.unlessHalted(func() {
		for size := 0; size < batchBytes && len(batch) < h.source.Limits().Batch; {
			message, ok := h.topic.Receive()
			if !ok {
				return
			}
			batch, size = append(batch, message), size+len(message.Data)
		}
	})
	return batch
}

func (h *hostActor) nextDue() []routing.Event {
	if event, due := h.engine.Due(clock.Now()); due {
		return []routing.Event{event}
	}
	return nil
}

// handle gives the strategy some events. With none, it only sees whether that has failed.
func (h *hostActor) handle(events []routing.Event) {
	if h.ctx.Err() != nil {
		return // so that a slow strategy's backlog holds up no reload
	}
	timed, now := make([]routing.Timed, len(events)), clock.Now()
	for i, event := range events {
		timed[i] = h.engine.Stamp(now, event)
	}
	h.tape.ask(timed)
	if err := h.instance.Handle(timed, h.apply); err != nil {
		actor.Fail(err)
	}
	if h.withdrawn.Load() && h.ctx.Err() == nil {
		actor.Fail(errWasStuck)
	}
}

func (h *hostActor) apply(timed routing.Timed, actions []routing.Action) {
	h.tape.answered(actions)
	if err := h.engine.Apply(timed, actions); err != nil {
		h.tape.ask(nil) // the rest are not to blame
		actor.Fail(engine.Blame(timed.Event, err))
	}
}

// flush publishes the table, lets the actions out, and returns how soon to step again.
func (h *hostActor) flush(now time.Duration) time.Duration {
	if h.editor.Commit(now) {
		h.options.Plane.Wake()
	}
	if len(h.pending) > 0 {
		return 0
	}
	h.engine.Flush(now, h)

	next := h.engine.Next()
	if h.paused {
		next = min(next, h.engine.IntakeAt())
	}
	if h.failed.Load() && !h.withdrawn.Load() {
		if now-h.born >= actor.Stable {
			h.failed.Store(false)
			h.changed()
		}
		next = min(next, h.born+actor.Stable)
	}
	return min(next-now, h.topic.Flush())
}

// gather adds the events for all that has changed since it last ran.
func (h *hostActor) gather() {
	if settings := *h.settings.Load(); !reflect.DeepEqual(settings, h.told) {
		h.told = settings
		h.pending = append(h.pending, routing.SettingsChanged{Settings: settings})
	}
	if members := h.options.Plane.Directory.Load(); h.source.Definition().Members {
		if !members.SameMembers(h.members) {
			h.pending = append(h.pending, h.engine.Members(memberEvents(members))...)
		}
		h.members = members
	}
	h.pending = append(h.pending, h.topic.Sync()...)
	for _, change := range h.channel.Changes() {
		if change.Gone {
			h.pending = append(h.pending, routing.RecordGone{Node: change.Node})
		} else {
			h.pending = append(h.pending, routing.RecordChanged{Node: change.Node, Version: change.Version, Data: change.Data})
		}
	}
	h.pending, h.offered = append(h.pending, h.offered...), nil
}

func (h *hostActor) inspect() routing.Report {
	h.restartToRecord()
	h.turn(h.nextPending) // which may begin with Start
	h.engine.TakeReport()
	h.handle([]routing.Event{routing.Inspect{}})
	return h.engine.TakeReport()
}

func (h *hostActor) Send(a routing.Send)             { h.topic.Send(a.To, a.Data) }
func (h *hostActor) Publish(a routing.Publish)       { h.channel.Publish(a.Data) }
func (h *hostActor) Forget(a routing.Forget)         { h.channel.Forget(a.Node) }
func (h *hostActor) Connect(a routing.Connect)       { h.options.Links.Connect(h.name, a.Node, a.Endpoint) }
func (h *hostActor) Disconnect(a routing.Disconnect) { h.options.Links.Release(h.name, a.Node) }
func (h *hostActor) SetBeacon(a routing.SetBeacon)   { h.beacon.Store(&a.Data) }
