package strategy_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/strategies"
)

// build is a plugin's program: a built-in strategy, in this process, that a bug may change.
type build struct {
	base    string
	bug     func(event routing.Event, honest actions) actions
	setting string // one that it declares beyond the base's

	loaded, running atomic.Int64
}

func (b *build) Digest() string     { return fmt.Sprintf("%p", b) }
func (b *build) Warnings() []string { return nil }
func (b *build) Close() error       { b.loaded.Add(-1); return nil }

func (b *build) Start(context.Context) (core.PluginProcess, error) {
	if b.loaded.Load() <= 0 {
		return nil, fmt.Errorf("its bytes have been freed")
	}
	all := strategies.BuiltIn()
	d := all[slices.IndexFunc(all, func(d routing.Definition) bool { return d.Name == b.base })]
	if d.Name = "mine"; b.setting != "" {
		d.Settings = append(d.Settings, routing.Setting{Name: b.setting, Default: routing.Bool(false)})
	}
	b.running.Add(1)
	return &process{build: b, definition: d, strategy: d.New(), done: make(chan struct{})}, nil
}

type process struct {
	build      *build
	definition routing.Definition
	strategy   routing.Strategy // one for its whole life, as if in package variables
	started    bool
	done       chan struct{}
}

func (p *process) Definition() routing.Definition { return p.definition }
func (p *process) PID() int                       { return 0 }
func (p *process) Done() <-chan struct{}          { return p.done }
func (p *process) Err() error                     { return nil }
func (p *process) Close() error                   { close(p.done); p.build.running.Add(-1); return nil }

func (p *process) Handle(events []routing.Timed) (answers [][]routing.Action, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			answers, err = nil, fmt.Errorf("it failed: %v", cause)
		}
	}()
	for _, timed := range events {
		if _, start := timed.Event.(routing.Start); start == p.started {
			panic("it was started twice, or not at all")
		}
		p.started = true
		answer := slices.Clone(p.strategy.Handle(timed.Now, timed.Event))
		if p.build.bug != nil {
			answer = p.build.bug(timed.Event, answer)
		}
		answers = append(answers, answer)
	}
	return answers, nil
}

// supply puts a build where a node looks for its plugin.
type supply struct{ atomic.Pointer[build] }

func (s *supply) load(config.Plugin, *slog.Logger) (core.Plugin, error) {
	b := s.Load()
	b.loaded.Add(1)
	return b, nil
}

// pluginLine starts a, b and c on a plugin alone. It returns what b runs, and where b looks.
func pluginLine(l *vlab.Lab, base string) (line []*vlab.Node, old *build, onB *supply) {
	line = l.Line("a", "b", "c")
	supplies := make([]supply, len(line))
	for i, n := range line {
		supplies[i].Store(&build{base: base})
		n.Options.LoadPlugin, n.Config.Plugins, n.Config.Shortcuts = supplies[i].load, []config.Plugin{{Name: "mine"}}, false
		n.Use("mine")
	}
	l.Start(line...)
	line[0].Reach(line[2].IPv4)
	return line, supplies[1].Load(), &supplies[1]
}

func crashOn[E routing.Event](when func(E) bool) func(routing.Event, actions) actions {
	return func(event routing.Event, honest actions) actions {
		if e, ok := event.(E); ok && (when == nil || when(e)) {
			panic(fmt.Sprintf("a typo under %T", e))
		}
		return honest
	}
}

func expectOnly(l *vlab.Lab, kept *build, freed ...*build) {
	l.Helper()
	if kept != nil && (kept.loaded.Load() != 1 || kept.running.Load() != 1) {
		l.Errorf("the build that should run is loaded %d times, with %d processes", kept.loaded.Load(), kept.running.Load())
	}
	for _, b := range freed {
		if b.loaded.Load() != 0 || b.running.Load() != 0 {
			l.Errorf("a build that should be gone is loaded %d times, with %d processes", b.loaded.Load(), b.running.Load())
		}
	}
}

func TestATrialRunRefusesABadUpgrade(t *testing.T) {
	for says, bad := range map[string]*build{
		"typo under routing.LinkUp":      {base: "gossip", bug: crashOn(func(e routing.LinkUp) bool { return e.Neighbour == 3 })}, // b's second link
		"typo under routing.RecordChang": {base: "gossip", bug: crashOn(func(e routing.RecordChanged) bool { return e.Node == 3 })},
		"typo under routing.TimerFired":  {base: "gossip", bug: crashOn[routing.TimerFired](nil)},
		"typo under routing.CostChanged": {base: "gossip", bug: crashOn[routing.CostChanged](nil)},
		"typo under routing.LinkDown":    {base: "gossip", bug: crashOn[routing.LinkDown](nil)},
		"typo under routing.Message":     {base: "peis", bug: crashOn[routing.Message](nil)},
		"typo under routing.Demand":      {base: "tcup", bug: crashOn[routing.Demand](nil)},
		"in answer to LinkDown: Send": {base: "gossip", bug: func(event routing.Event, honest actions) actions {
			if down, ok := event.(routing.LinkDown); ok {
				return actions{routing.Send{To: down.Neighbour}}
			}
			return honest
		}},
	} {
		t.Run(says, func(t *testing.T) {
			vlab.Run(t, func(l *vlab.Lab) {
				line, old, onB := pluginLine(l, bad.base)
				ping := line[0].Pinger(line[2].IPv4)
				onB.Store(bad)
				for _, dryRun := range []bool{true, false} {
					if _, err := line[1].Core().Reload(l.Context(), core.ReloadOptions{DryRun: dryRun}); err == nil || !strings.Contains(err.Error(), says) {
						l.Errorf("with a dry run %t, got %v", dryRun, err)
					}
				}
				ping.Await(10)
				ping.ExpectNoLoss()
				expectOnly(l, old, bad)
			})
		})
	}
}

func TestEveryStrategyPassesItsTrialRunAndOneThatSetsNoRouteIsPointedOut(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		line, _, onB := pluginLine(l, l.Strategy)
		b := line[1]
		for _, c := range []struct {
			build    *build
			warnings int
		}{{&build{base: l.Strategy}, 0}, {&build{base: l.Strategy, bug: func(routing.Event, actions) actions { return nil }}, 1}} {
			onB.Store(c.build)
			warnings, err := core.CheckPlugins(l.Context(), b.Config, b.Credentials, onB.load, nil)
			if changes := b.Reload().Changes; err != nil || len(warnings) != c.warnings || len(changes) != 1+c.warnings {
				l.Errorf("the check gave %q and %v, and the reload %q", warnings, err, changes)
			}
		}
	})
}

// lateCrash is a build that passes its trial run, and fails when it is inspected.
func lateCrash() *build {
	return &build{base: "gossip", setting: "novel", bug: crashOn[routing.Inspect](nil)}
}

func crash(l *vlab.Lab, n *vlab.Node) {
	if _, err := n.Core().Inspect(l.Context(), "mine"); err == nil {
		l.Fatalf("the plugin did not crash")
	}
	time.Sleep(time.Second)
}

const rolledBack = "strategy mine runs its earlier program"

func TestAnUpgradeThatCrashesSoonIsRolledBack(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		l.ActorsMayFail = true
		line, old, onB := pluginLine(l, "gossip")
		b, bad, ping := line[1], lateCrash(), line[0].PingerWith(line[2].IPv4, vlab.PingOptions{Every: 100 * time.Millisecond})
		onB.Store(bad)
		for range 2 { // a later reload tries again
			b.Reload(func(c *config.Config) { c.Strategies[0].Settings = routing.Settings{"novel": routing.Bool(true)} })
			if time.Sleep(50 * time.Second); b.Warning(rolledBack) != "" {
				l.Errorf("the warning is early, or has outlived a new upgrade")
			}
			crash(l, b)
			if warning := b.Warning(rolledBack); !strings.Contains(warning, "a typo under routing.Inspect") || b.Strategy("mine").State != status.Active {
				l.Errorf("status = %+v", b.Status())
			}
			expectOnly(l, old, bad)
		}
		ping.ExpectNoLoss()

		// The config has a setting that the old program lacks, which must not stop a policy.
		signed, err := l.Authority.SignPolicy([]byte("# nothing"), 1, 0, time.Now())
		l.Check(err, "sign a policy")
		_, err = b.Core().LoadPolicy(signed.Raw)
		if l.Check(err, "apply a policy"); b.Warning("could not be applied") != "" || b.Warning(rolledBack) == "" {
			l.Errorf("status = %+v", b.Status())
		}

		onB.Store(old)
		if b.Reload(func(c *config.Config) { c.Strategies[0].Settings = nil }); b.Warning(rolledBack) != "" {
			l.Errorf("the warning has outlived the file's return")
		}
		b.Stop()
		expectOnly(l, nil, old, bad)
	})
}

func TestTheOldProgramIsKeptForAMinuteOrUntilTheNextUpgrade(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		l.ActorsMayFail = true
		line, first, onB := pluginLine(l, "gossip")
		b := line[1]
		upgrade := func() *build {
			onB.Store(lateCrash())
			b.Reload()
			time.Sleep(time.Second)
			return onB.Load()
		}
		second, third := upgrade(), upgrade()
		crash(l, b)
		expectOnly(l, second, first, third)

		fourth := upgrade()
		time.Sleep(time.Minute)
		crash(l, b)
		expectOnly(l, fourth, second)

		fifth := upgrade()
		b.Stop()
		expectOnly(l, nil, fourth, fifth)
	})
}
