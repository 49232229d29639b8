package strategy

import (
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	// drainGrace is how long no member must have needed a strategy for it to stop.
	// A need that has just arisen has time to arrive in it.
	drainGrace = 2 * time.Second
	drainEvery = 100 * time.Millisecond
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

	mu       sync.Mutex
	active   []*runner
	draining []*runner
}

// NewSet returns a set with no strategy.
func NewSet(group *actor.Group, options Options) *Set {
	r := &Set{options: options}
	r.actor = actor.New(group, actor.Spec[*setActor]{
		Name: "roster", Kind: "service",
		New: func() *setActor { return &setActor{Set: r} },
	})
	r.actor.Start()
	return r
}

// Close stops every strategy.
func (r *Set) Close() {
	r.actor.Stop()
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.all() {
		s.stop()
	}
	r.active, r.draining = nil, nil
}

func (r *Set) all() []*runner { return slices.Concat(r.active, r.draining) }

func (r *Set) snapshot() (active, draining []*runner) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.active, r.draining
}

// Update makes these the active strategies, the preferred first. It takes over the
// sources that it does not have already.
func (r *Set) Update(wanted []Wanted) {
	r.mu.Lock()
	defer r.mu.Unlock()
	rest := r.all()
	r.active = nil
	for _, w := range wanted {
		i := slices.IndexFunc(rest, func(s *runner) bool { return s.name == w.Source.Definition().Name })
		if i < 0 {
			r.active = append(r.active, newRunner(r.options, w, r.actor.Wake))
			continue
		}
		rest[i].update(w)
		rest[i].table.Closing.Store(false)
		r.active = append(r.active, rest[i])
		rest = slices.Delete(rest, i, i+1)
	}
	r.draining = rest
	r.publish()
	r.actor.Wake()
}

// publish gives the plane the tables in order, and the members service what this node
// runs and needs. The caller holds mu.
func (r *Set) publish() {
	var working, failed []*fib.Table
	for _, s := range r.all() {
		if s.failed.Load() {
			failed = append(failed, s.table)
		} else {
			working = append(working, s.table)
		}
	}
	if order := slices.Concat(working, failed); !slices.Equal(order, r.options.Plane.Tables()) {
		r.options.Plane.SetTables(order)
	}
	wanted := r.active
	if r.stranded() {
		wanted = r.all()
	}
	r.options.Members.Announce(names(wanted), names(slices.DeleteFunc(slices.Clone(r.draining), func(s *runner) bool { return !r.carries(s) })))
}

// stranded reports whether every active strategy has failed. The caller holds mu.
func (r *Set) stranded() bool {
	return !slices.ContainsFunc(r.active, func(s *runner) bool { return !s.failed.Load() })
}

// carries reports whether any of this node's traffic follows a strategy.
func (r *Set) carries(s *runner) bool {
	for _, session := range r.options.Plane.Sessions.All() {
		if session.Table.Load() == s.table {
			return true
		}
	}
	return false
}

func names(runners []*runner) (list []string) {
	for _, s := range runners {
		list = append(list, s.name)
	}
	return list
}

// setActor is the set's actor.
type setActor struct {
	*Set
	spare map[*runner]time.Duration // since when no member has needed each
}

func (r *setActor) Step() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	now, directory := clock.Now(), r.options.Plane.Directory.Load()
	spare := map[*runner]time.Duration{}
	r.draining = slices.DeleteFunc(slices.Clone(r.draining), func(s *runner) bool {
		wanted, needed := demandFor(s.name, directory)
		wanted = wanted || r.stranded()
		if s.table.Closing.Store(!wanted); wanted || needed || r.carries(s) {
			return false
		}
		since, known := r.spare[s]
		if !known {
			since = now
		}
		if spare[s] = since; now-since < drainGrace {
			return false
		}
		s.stop()
		s.log.Info("strategy stopped, as no member needs it")
		return true
	})
	r.spare = spare
	r.publish()
	if len(r.draining) == 0 {
		r.spare = nil
		return actor.Never
	}
	return drainEvery
}

// demandFor reports whether another reachable member has a strategy in its
// config, and whether one's traffic still follows it.
func demandFor(name string, directory *directory.Directory) (wanted, needed bool) {
	for _, m := range directory.All {
		if m != directory.Self && directory.Reachable(m.ID) {
			wanted = wanted || slices.Contains(m.Strategies, name)
			needed = needed || slices.Contains(m.Needs, name)
		}
	}
	return wanted, needed
}
