// Package strategy hosts routing strategies: an actor for each, and a [Set]
// that decides which of them run.
package strategy

import (
	"context"
	"fmt"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/gossip"
	"github.com/plait-mesh/plait/core/internal/member"
	"github.com/plait-mesh/plait/core/internal/peer"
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
	Channels gossip.Options
	Links    *peer.Manager
	// Strategies is the group for their actors.
	Strategies *actor.Group
	Plane      *dataplane.Plane
	Members    *member.Service
}

// runner is one strategy. It outlives restarts and upgrades of its actor.
type runner struct {
	options Options
	name    string
	log     *slog.Logger
	table   *fib.Table
	channel *gossip.Channel
	changed func() // wakes the set

	actor    atomic.Pointer[actor.Actor[*hostActor]]
	settings atomic.Pointer[routing.Settings]
	beacon   atomic.Pointer[[]byte]
	pid      atomic.Int64
	failed   atomic.Bool

	halt func() // stops the actor; guarded by the set

	mu       sync.Mutex
	source   Source // changed only under the set's lock too
	failedAt time.Duration
}

func newRunner(options Options, wanted Wanted, changed func()) *runner {
	r := &runner{options: options, name: wanted.Source.Definition().Name, changed: changed}
	r.log = options.Channels.Log.With("strategy", r.name)
	r.table = fib.New(r.name, func(destination routing.NodeID) { r.offer(routing.Demand{Destination: destination}) })
	r.channel = gossip.New(options.Channels, "strategy:"+r.name, r.wake)
	r.settings.Store(&wanted.Settings)
	r.start(wanted.Source)
	return r
}

func topicOf(strategy string) string { return "strategy/" + strategy }

func (r *runner) start(source Source) {
	ctx, cancel := context.WithCancel(context.Background())
	var self *actor.Actor[*hostActor]
	self = actor.New(r.options.Strategies, actor.Spec[*hostActor]{
		Name: r.name, Kind: "strategy", Mailbox: mailbox,
		New:    func() *hostActor { return r.host(ctx, source, self) },
		Failed: r.crashed,
	})
	r.actor.Store(self)
	r.failed.Store(false)
	offLinks, offMembers := r.options.Channels.Topics.Changed.Subscribe(self.Wake), func() {}
	if source.Definition().Members {
		offMembers = r.options.Members.Changed.Subscribe(self.Wake)
	}
	r.mu.Lock()
	r.source = source
	r.mu.Unlock()
	r.halt = func() {
		offLinks()
		offMembers()
		cancel()
		self.Stop()
	}
	self.Start()
}

// update applies a reload. With new code the strategy starts again, and its
// table forwards meanwhile. One that has failed tries new settings at once.
func (r *runner) update(wanted Wanted) {
	upgrade := wanted.Source != r.source
	if upgrade || r.failed.Load() && !reflect.DeepEqual(wanted.Settings, *r.settings.Load()) {
		r.halt()
		defer r.start(wanted.Source)
	}
	if upgrade {
		r.source.Close()
	}
	r.settings.Store(&wanted.Settings)
	r.wake()
}

func (r *runner) stop() {
	r.halt()
	r.source.Close()
	r.options.Channels.Topics.Withdraw(topicOf(r.name))
	r.options.Links.Disown(r.name)
	r.channel.Close()
	r.table.Clear()
}

func (r *runner) wake() { r.actor.Load().Wake() }

// offer passes on an event that will come again if there is no room for it now.
func (r *runner) offer(event routing.Event) {
	r.actor.Load().Offer(func(h *hostActor) { h.pending = append(h.pending, event) })
}

func (r *runner) crashed(streak int) {
	r.mu.Lock()
	r.failedAt = clock.Now()
	r.mu.Unlock()
	if streak >= failedAfter {
		r.failed.Store(true)
		r.options.Channels.Topics.Withdraw(topicOf(r.name))
		r.changed()
	}
}

func (r *runner) isPlugin() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, builtIn := r.source.(*BuiltIn)
	return !builtIn
}

func (r *runner) warnings() (warnings []string) {
	r.mu.Lock()
	source, recent := r.source, clock.Now()-r.failedAt < warnFor
	r.mu.Unlock()
	switch cause := r.actor.Load().Status().Error; {
	case r.failed.Load():
		warnings = append(warnings, fmt.Sprintf("strategy %s keeps failing: %s", r.name, cause))
	case recent && cause != "":
		warnings = append(warnings, fmt.Sprintf("strategy %s was restarted: %s", r.name, cause))
	}
	return append(warnings, source.Warnings()...)
}
