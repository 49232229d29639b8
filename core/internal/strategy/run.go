package strategy

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
)

const (
	// failedAfter failures in a row, the next strategy takes over. Restarts go on.
	failedAfter = 4
	warnFor     = time.Minute
)

// run is the actor for one version of a strategy, from its start until it is halted.
type run struct {
	*runner
	source      Source
	actor       *actor.Actor[*hostActor]
	unsubscribe []func()

	// An actor that is stuck cannot be waited for, and may wake when another has its
	// table and its topic. fence keeps it from them once ctx has ended.
	ctx    context.Context
	cancel context.CancelFunc
	fence  sync.Mutex

	recorder atomic.Pointer[recorder]
	beacon   atomic.Pointer[[]byte]
	pid      atomic.Int64
	failedAt atomic.Int64
	failed   atomic.Bool
	// withdrawn says that the topic was, so that the strategy must start again.
	withdrawn atomic.Bool
}

func (r *runner) start(wanted Wanted) {
	next := &run{runner: r, source: wanted.Source}
	next.ctx, next.cancel = context.WithCancel(context.Background())
	next.actor = actor.New(r.options.Strategies, actor.Spec[*hostActor]{
		Name: r.name, Kind: "strategy", Mailbox: mailbox, Patience: wanted.Source.Limits().Patience,
		New: next.newHost, Failed: next.crashed, OnStuck: next.stuck,
	})
	next.unsubscribe = []func(){r.options.Channels.Topics.Changed.Subscribe(next.actor.Wake)}
	if wanted.Source.Definition().Members {
		next.unsubscribe = append(next.unsubscribe, r.options.Members.Changed.Subscribe(next.actor.Wake))
	}
	r.settings.Store(&wanted.Settings)
	r.current.Store(next)
	next.actor.Start()
}

// halt waits for the actor to end, or to count as stuck.
func (r *run) halt() {
	for _, cancel := range r.unsubscribe {
		cancel()
	}
	r.unlessHalted(r.cancel)
	r.actor.Stop()
}

// unlessHalted does work on what runs share. The work must not call the strategy.
func (r *run) unlessHalted(work func()) {
	r.fence.Lock()
	defer r.fence.Unlock()
	if r.ctx.Err() == nil {
		work()
	}
}

func (r *run) crashed(streak int) {
	r.failedAt.Store(int64(clock.Now()))
	cause := r.actor.Status().Error
	r.recorder.Load().failed(cause)
	r.source.Failed(cause)
	if streak >= failedAfter {
		r.withdraw()
	}
}

func (r *run) stuck() {
	r.recorder.Load().failed(actor.ErrStuck.Error())
	r.withdraw()
	r.actor.Wake() // in case its step has just ended
}

// withdraw leaves the traffic, this node's and its neighbours', to other strategies.
func (r *run) withdraw() {
	r.unlessHalted(func() {
		r.withdrawn.Store(true)
		r.failed.Store(true)
		r.options.Channels.Topics.Withdraw(topicOf(r.name))
		r.changed()
	})
}

func (r *run) warnings() (warnings []string) {
	switch state := r.actor.Status(); {
	case state.Stuck:
		warnings = append(warnings, fmt.Sprintf("strategy %s is stuck, and counts as failed until it answers", r.name))
	case state.Error == "":
	case r.failed.Load():
		warnings = append(warnings, fmt.Sprintf("strategy %s keeps failing: %s", r.name, state.Error))
	case clock.Now()-time.Duration(r.failedAt.Load()) < warnFor:
		warnings = append(warnings, fmt.Sprintf("strategy %s was restarted: %s", r.name, state.Error))
	}
	return append(warnings, r.source.Warnings()...)
}
