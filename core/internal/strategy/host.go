package strategy

import (
	"context"
	"math/rand/v2"
	"reflect"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	batchSize = 256 // events in one call
	// timersTurn is how long timers may fire before messages get their turn.
	timersTurn = 10 * time.Millisecond
)

// hostActor is a strategy's actor: it turns the node's state into events, and
// carries out the actions.
type hostActor struct {
	*runner
	ctx        context.Context // ends when the actor is to stop
	definition routing.Definition
	instance   Instance
	topic      *topic.Topic
	editor     *fib.Editor
	born       time.Duration
	pending    []routing.Event

	// What the strategy has been told.
	told    routing.Settings
	up      map[routing.NodeID]*rate.Limiter // of the bytes that it may send there
	members *directory.Directory

	timers         timers
	outbox         []routing.Send
	budget, intake *rate.Limiter
	report         routing.Report
}

func (r *runner) host(ctx context.Context, source Source, self *actor.Actor[*hostActor]) *hostActor {
	instance, err := source.Open(ctx, self.Wake)
	if err != nil {
		actor.Fail(err)
	}
	r.pid.Store(int64(instance.PID()))
	r.beacon.Store(nil)
	r.channel.Replay()
	h := &hostActor{
		runner:     r,
		ctx:        ctx,
		definition: source.Definition(),
		instance:   instance,
		born:       clock.Now(),
		told:       *r.settings.Load(),
		up:         map[routing.NodeID]*rate.Limiter{},
		intake:     rate.NewLimiter(bytesPerSecond/2, byteBurst/2),
		budget:     rate.NewLimiter(actionsPerSecond, actionBurst),
	}
	h.editor = r.table.Edit(h.born)
	h.pending = []routing.Event{routing.Start{Self: r.options.Plane.Identity.ID, Seed: rand.Uint64(), Settings: h.told}}
	h.topic = r.options.Channels.Topics.Open(topicOf(r.name), self)
	return h
}

func (h *hostActor) Stop() {
	h.pid.Store(0)
	h.instance.Close()
}

// receive takes the neighbours' messages, no faster than half of what the strategy
// may send, and returns how soon to take more.
func (h *hostActor) receive() time.Duration {
	for range batchSize {
		if h.intake.Tokens() <= 0 {
			return 10 * time.Millisecond
		}
		m, ok := h.topic.Receive()
		if !ok {
			return actor.Never
		}
		h.intake.ReserveN(time.Now(), len(m.Data)+sendCost)
		h.pending = append(h.pending, m)
	}
	return 0
}

func (h *hostActor) Step() time.Duration {
	h.gather()
	again := h.receive()
	h.handlePending()
	// One at a time, since each may cancel the next.
	for until := clock.Now() + timersTurn; clock.Now() < until; {
		timer, due := h.timers.pop(clock.Now())
		if !due {
			break
		}
		h.handle(routing.TimerFired{Timer: timer})
	}

	if h.editor.Commit() {
		h.options.Plane.Wake()
	}
	for _, send := range h.outbox {
		h.topic.Send(send.To, send.Data)
	}
	h.outbox = nil

	now, next := clock.Now(), min(h.timers.next(), h.editor.NextSweep())
	if h.failed.Load() {
		if now-h.born >= actor.Stable {
			h.failed.Store(false)
			h.changed()
		}
		next = min(next, h.born+actor.Stable)
	}
	return min(next-now, again, h.topic.Flush())
}

// gather adds the events for all that has changed since the last step.
func (h *hostActor) gather() {
	if settings := *h.settings.Load(); !reflect.DeepEqual(settings, h.told) {
		h.told = settings
		h.pending = append(h.pending, routing.SettingsChanged{Settings: settings})
	}
	if h.definition.Members {
		h.gatherMembers(h.options.Plane.Directory.Load())
	}
	h.pending = append(h.pending, h.topic.Sync()...)
	for _, change := range h.channel.Changes() {
		if change.Gone {
			h.pending = append(h.pending, routing.RecordGone{Node: change.Node})
		} else {
			h.pending = append(h.pending, routing.RecordChanged{Node: change.Node, Version: change.Version, Data: change.Data})
		}
	}
	h.pending = append(h.pending, h.editor.Sweep(clock.Now())...)
}

func (h *hostActor) gatherMembers(now *directory.Directory) {
	before := h.members
	if before == now {
		return
	}
	if h.members = now; before == nil {
		before = &directory.Directory{}
	}
	for _, m := range before.All {
		if now.ByID(m.ID) == nil {
			h.pending = append(h.pending, routing.MemberGone{Node: m.ID})
		}
	}
	for _, m := range now.All {
		if old := before.ByID(m.ID); old == nil || old.Name() != m.Name() || !slices.Equal(old.Certificate.Groups, m.Certificate.Groups) {
			h.pending = append(h.pending, routing.MemberChanged{Node: m.ID, Name: m.Name(), Groups: slices.Clone(m.Certificate.Groups)})
		}
	}
}

func (h *hostActor) handlePending() {
	pending := h.pending
	if h.pending = nil; len(pending) == 0 {
		h.handle()
	}
	for batch := range slices.Chunk(pending, batchSize) {
		h.handle(batch...)
	}
}

func (h *hostActor) handle(events ...routing.Event) {
	if h.ctx.Err() != nil {
		return // so that a slow strategy's backlog holds up no reload
	}
	timed, now := make([]routing.Timed, len(events)), clock.Now()-h.born
	for i, event := range events {
		timed[i] = routing.Timed{Now: now, Event: event}
	}
	if err := h.instance.Handle(timed, h.apply); err != nil {
		actor.Fail(err)
	}
}

func (h *hostActor) inspect() routing.Report {
	h.report = routing.Report{}
	h.pending = append(h.pending, routing.Inspect{})
	h.handlePending()
	return h.report
}
