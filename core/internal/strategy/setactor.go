package strategy

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/member/directory"
)

const (
	// drainGrace is how long no member must have needed a strategy for it to stop.
	// A need that has just arisen has time to arrive in it.
	drainGrace = 2 * time.Second
	drainEvery = 100 * time.Millisecond
)

// setActor decides which strategies run. It leaves all waiting for them to tasks.
type setActor struct {
	set     *Set
	options Options
	roster

	begun, applied *request
	// busy has the strategies that a task is restarting or stopping, and whether it is done.
	busy  map[string]*atomic.Bool
	spare map[*runner]time.Duration // since when no member has needed each
}

func (a *setActor) Step() time.Duration {
	maps.DeleteFunc(a.busy, func(_ string, done *atomic.Bool) bool { return done.Load() })
	request := a.set.request.Load()
	if request != a.begun && !a.anyBusy(request.wanted) {
		a.begun = request
		a.arrange(request.wanted)
	}
	a.drain()
	a.publish()
	if request == a.begun && request != a.applied && !a.anyBusy(request.wanted) {
		a.applied = request
		close(request.applied)
	}
	if len(a.draining) == 0 {
		return actor.Never
	}
	return drainEvery
}

func (a *setActor) anyBusy(wanted []Wanted) bool {
	return slices.ContainsFunc(wanted, func(w Wanted) bool { return a.busy[w.Source.Definition().Name] != nil })
}

// handOff has a task do work that waits for a strategy.
func (a *setActor) handOff(s *runner, verb string, work func()) {
	done := &atomic.Bool{}
	a.busy[s.name] = done
	a.set.tasks.Go(verb+" strategy "+s.name, func() {
		defer a.set.actor.Wake()
		defer done.Store(true)
		work()
	})
}

// arrange makes the wanted strategies the active ones, and lets the rest drain.
func (a *setActor) arrange(wanted []Wanted) {
	var active []*runner
	rest := a.all()
	for _, w := range wanted {
		i := slices.IndexFunc(rest, func(s *runner) bool { return s.name == w.Source.Definition().Name })
		if i < 0 {
			active = append(active, newRunner(a.options, w, a.set.actor.Wake))
			continue
		}
		s := rest[i]
		if s.needsRestart(w) {
			a.handOff(s, "restarting", func() { s.restart(w) })
		} else {
			s.configure(w.Settings)
		}
		s.table.Closing.Store(false)
		active, rest = append(active, s), slices.Delete(rest, i, i+1)
	}
	a.roster = roster{active, rest}
}

// drain stops the strategies that have left the config, once nobody needs them.
func (a *setActor) drain() {
	now, directory := clock.Now(), a.options.Plane.Directory.Load()
	spare := map[*runner]time.Duration{}
	a.draining = slices.DeleteFunc(slices.Clone(a.draining), func(s *runner) bool {
		wanted, needed := demandFor(s.name, directory)
		wanted = wanted || a.stranded()
		if s.table.Closing.Store(!wanted); wanted || needed || a.carries(s) {
			return false
		}
		since, known := a.spare[s]
		if !known {
			since = now
		}
		if now-since < drainGrace {
			spare[s] = since
			return false
		}
		a.handOff(s, "stopping", func() {
			s.stop()
			s.log.Info("strategy stopped, as no member needs it")
		})
		return true
	})
	a.spare = spare
}

// publish gives readers the roster, the plane the tables in order, and the members
// service what this node runs and needs.
func (a *setActor) publish() {
	a.set.roster.Store(new(a.roster))
	var refusers, working, failed []*fib.Table
	for _, s := range a.active {
		if s.current.Load().source.Definition().Refuses {
			refusers = append(refusers, s.table)
		}
	}
	if !slices.Equal(refusers, a.options.Plane.Refusers()) {
		a.options.Plane.SetRefusers(refusers)
	}
	for _, s := range a.all() {
		if s.hasFailed() {
			failed = append(failed, s.table)
		} else {
			working = append(working, s.table)
		}
	}
	if order := slices.Concat(working, failed); !slices.Equal(order, a.options.Plane.Tables()) {
		a.options.Plane.SetTables(order)
	}
	wanted := a.active
	if a.stranded() {
		wanted = a.all()
	}
	a.options.Members.Announce(names(wanted), names(slices.DeleteFunc(slices.Clone(a.draining), func(s *runner) bool { return !a.carries(s) })))
}

// stranded reports whether every active strategy has failed.
func (a *setActor) stranded() bool {
	return !slices.ContainsFunc(a.active, func(s *runner) bool { return !s.hasFailed() })
}

// carries reports whether any of this node's traffic follows a strategy.
func (a *setActor) carries(s *runner) bool {
	for _, session := range a.options.Plane.Sessions.All() {
		if session.Table.Load() == s.table {
			return true
		}
	}
	return false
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
