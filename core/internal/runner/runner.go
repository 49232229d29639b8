// Package runner hosts routing strategies: an actor for each, and a [Roster]
// that decides which of them run.
package runner

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/board"
	"github.com/plait-mesh/plait/core/internal/census"
	"github.com/plait-mesh/plait/core/internal/forward"
	"github.com/plait-mesh/plait/core/internal/lane"
	"github.com/plait-mesh/plait/core/internal/supervise"
	"github.com/plait-mesh/plait/core/internal/table"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	mailbox = 64
	// failedAfter failures in a row, the next strategy takes over. Restarts go on.
	failedAfter = 4
	warnFor     = time.Minute
)

// Options are what all of a node's strategies share.
type Options struct {
	board.Options
	// Strategies is the group for their actors.
	Strategies *supervise.Group
	Plane      *forward.Plane
	Census     *census.Census
}

// runner is one strategy. It outlives restarts and upgrades of its actor.
type runner struct {
	options Options
	name    string
	log     *slog.Logger
	table   *table.Table
	board   *board.Board
	changed func() // wakes the roster

	actor    atomic.Pointer[supervise.Actor[*hosting]]
	settings atomic.Pointer[routing.Settings]
	beacon   atomic.Pointer[[]byte]
	pid      atomic.Int64
	plugin   atomic.Bool
	failed   atomic.Bool

	source Source // guarded by the roster
	halt   func()

	mu       sync.Mutex
	failedAt time.Duration
}

func newRunner(options Options, wanted Wanted, changed func()) *runner {
	r := &runner{options: options, name: wanted.Source.Definition().Name, changed: changed}
	r.log = options.Log.With("strategy", r.name)
	r.table = table.New(r.name, func(destination routing.NodeID) { r.offer(routing.Demand{Destination: destination}) })
	r.board = board.New(options.Options, "strategy:"+r.name, r.wake)
	r.settings.Store(&wanted.Settings)
	r.start(wanted.Source)
	return r
}

func topicOf(strategy string) string { return "strategy/" + strategy }

func (r *runner) start(source Source) {
	ctx, cancel := context.WithCancel(context.Background())
	var actor *supervise.Actor[*hosting]
	actor = supervise.New(r.options.Strategies, supervise.Spec[*hosting]{
		Name: r.name, Kind: "strategy", Mailbox: mailbox,
		New:    func() *hosting { return r.host(ctx, source, actor) },
		Failed: r.crashed,
	})
	r.actor.Store(actor)
	_, builtIn := source.(*BuiltIn)
	r.plugin.Store(!builtIn)
	r.failed.Store(false)
	offLinks, offMembers := r.options.Links.Changed.Subscribe(actor.Wake), func() {}
	if source.Definition().Members {
		offMembers = r.options.Census.Changed.Subscribe(actor.Wake)
	}
	r.source = source
	r.halt = func() {
		offLinks()
		offMembers()
		cancel()
		actor.Stop()
		source.Close()
	}
	actor.Start()
}

// update applies a reload. With new code the strategy starts again, and its
// table forwards meanwhile.
func (r *runner) update(wanted Wanted) {
	if wanted.Source != r.source {
		r.halt()
		defer r.start(wanted.Source)
	}
	r.settings.Store(&wanted.Settings)
	r.wake()
}

func (r *runner) stop() {
	r.halt()
	r.options.Links.Withdraw(topicOf(r.name))
	r.board.Close()
	r.table.Clear()
}

func (r *runner) wake() { r.actor.Load().Wake() }

// offer passes on an event that will come again if there is no room for it now.
func (r *runner) offer(event routing.Event) {
	r.actor.Load().Offer(func(h *hosting) { h.pending = append(h.pending, event) })
}

func (r *runner) crashed(streak int) {
	r.mu.Lock()
	r.failedAt = lane.Now()
	r.mu.Unlock()
	if streak >= failedAfter {
		r.failed.Store(true)
		r.options.Links.Withdraw(topicOf(r.name))
		r.changed()
	}
}

func (r *runner) warning() (string, bool) {
	r.mu.Lock()
	recent := r.failedAt > 0 && lane.Now()-r.failedAt < warnFor
	r.mu.Unlock()
	cause := r.actor.Load().Status().Error
	if r.failed.Load() {
		return fmt.Sprintf("strategy %s keeps failing: %s", r.name, cause), true
	}
	return fmt.Sprintf("strategy %s was restarted: %s", r.name, cause), recent && cause != ""
}
