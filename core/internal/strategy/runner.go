// Package strategy hosts routing strategies: an actor for each, and a [Set]
// that decides which of them run.
package strategy

import (
	"log/slog"
	"reflect"
	"sync/atomic"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/gossip"
	"github.com/plait-mesh/plait/core/internal/member"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/routing"
)

const mailbox = 64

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

	// The set's actor writes these, or else the one task that it has given the runner to.
	current  atomic.Pointer[run]
	settings atomic.Pointer[routing.Settings]
}

func newRunner(options Options, wanted Wanted, changed func()) *runner {
	r := &runner{options: options, name: wanted.Source.Definition().Name, changed: changed}
	r.log = options.Channels.Log.With("strategy", r.name)
	r.table = fib.New(r.name, func(destination routing.NodeID) { r.offer(routing.Demand{Destination: destination}) })
	r.channel = gossip.New(options.Channels, "strategy:"+r.name, r.wake)
	r.start(wanted)
	return r
}

func topicOf(strategy string) string { return "strategy/" + strategy }

// needsRestart reports whether a reload brings new code, or new settings for a
// strategy that has failed, which tries them at once.
func (r *runner) needsRestart(wanted Wanted) bool {
	return wanted.Source != r.current.Load().source || r.hasFailed() && !reflect.DeepEqual(wanted.Settings, *r.settings.Load())
}

// restart waits for the strategy's actor. The table forwards meanwhile.
func (r *runner) restart(wanted Wanted) {
	old := r.current.Load()
	if old.halt(); old.source != wanted.Source {
		old.source.Close()
	}
	r.start(wanted)
}

func (r *runner) configure(settings routing.Settings) {
	r.settings.Store(&settings)
	r.wake()
}

// stop waits for the strategy's actor, and for its channel's.
func (r *runner) stop() {
	last := r.current.Load()
	last.halt()
	last.source.Close()
	r.options.Channels.Topics.Withdraw(topicOf(r.name))
	r.options.Links.Disown(r.name)
	r.channel.Close()
	r.table.Clear()
}

func (r *runner) wake()           { r.current.Load().actor.Wake() }
func (r *runner) hasFailed() bool { return r.current.Load().failed.Load() }

// offer passes on an event that will come again if there is no room for it now.
func (r *runner) offer(event routing.Event) {
	r.current.Load().actor.Offer(func(h *hostActor) {
		if len(h.offered) < mailbox {
			h.offered = append(h.offered, event)
		}
	})
}
