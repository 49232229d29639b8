package strategy

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/routing"
)

// Wanted is a strategy that the config names.
type Wanted struct {
	Source   Source
	Settings routing.Settings
}

// Set runs the strategies in the config, and lets those that have left it
// drain. It is safe for concurrent use.
//
// A strategy drains in two steps. While a reachable member has it in its config,
// it runs as ever, last in the order of preference. Then its table is closing:
// traffic may stay in it, which each node announces as a need, but none enters.
// When no member needs it, it stops. A node whose active strategies have all
// failed counts those that drain as still in its config.
type Set struct {
	options Options
	actor   *actor.Actor[*setActor]
	tasks   *actor.Tasks

	request atomic.Pointer[request] // written by Update
	roster  atomic.Pointer[roster]  // written by the actor
}

// request is a reload's list of strategies.
type request struct {
	wanted  []Wanted
	applied chan struct{}
}

// roster is the strategies that run. Its lists are replaced, never changed.
type roster struct{ active, draining []*runner }

func (r roster) all() []*runner { return slices.Concat(r.active, r.draining) }

// NewSet returns a set with no strategy.
func NewSet(group *actor.Group, options Options) *Set {
	r := &Set{options: options, tasks: group.Tasks()}
	r.roster.Store(&roster{})
	// It keeps its state across a restart, as it would otherwise lose track of the strategies.
	state := &setActor{set: r, options: options, busy: map[string]*atomic.Bool{}}
	r.actor = actor.New(group, actor.Spec[*setActor]{Name: "roster", Kind: "service", New: func() *setActor { return state }})
	r.actor.Start()
	return r
}

// Update makes these the active strategies, the preferred first, and returns when
// they are. It takes over the sources that it does not have already. One call
// ends before the next begins, or Close.
func (r *Set) Update(wanted []Wanted) {
	next := &request{wanted, make(chan struct{})}
	r.request.Store(next)
	r.actor.Wake()
	<-next.applied
}

// Close stops every strategy.
func (r *Set) Close() {
	r.actor.Stop()
	r.tasks.Cancel()
	var stopping sync.WaitGroup
	for _, s := range r.roster.Swap(&roster{}).all() {
		stopping.Go(s.stop)
	}
	stopping.Wait()
	r.tasks.Wait()
}

func (r *Set) snapshot() (active, draining []*runner) {
	now := r.roster.Load()
	return now.active, now.draining
}

func names(runners []*runner) (list []string) {
	for _, s := range runners {
		list = append(list, s.name)
	}
	return list
}
