package strategy_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/strategies/gossip"
)

// trap makes one call of a strategy hang, until it is released.
type trap struct {
	armed    atomic.Bool
	released chan struct{}
	release  func()
}

func newTrap() *trap {
	t := &trap{released: make(chan struct{})}
	t.release = sync.OnceFunc(func() { close(t.released) })
	return t
}

// definition is gossip under another name, which hangs on node 2. When it wakes, it
// withdraws the record and the route that its successor depends on.
func (t *trap) definition() routing.Definition {
	d := scripted(func(self routing.NodeID) script {
		inner := gossip.Definition().New()
		return func(now time.Duration, event routing.Event) actions {
			if self == 2 && t.armed.Swap(false) {
				<-t.released
				return actions{routing.Publish{}, routing.DropRoute{Destination: 1}}
			}
			return inner.Handle(now, event)
		}
	})
	d.Settings = slices.Concat(gossip.Definition().Settings, []routing.Setting{{Name: "knob", Default: routing.Int(0)}})
	return d
}

// spring returns once the strategy hangs, which is before it counts as stuck.
func (t *trap) spring(l *vlab.Lab, n *vlab.Node) {
	t.armed.Store(true)
	ctx, cancel := context.WithTimeout(l.Context(), time.Millisecond)
	defer cancel()
	if _, err := n.Core().Inspect(ctx, scriptedName); err == nil {
		l.Fatal("the strategy did not hang")
	}
}

func awaitCarrier(l *vlab.Lab, from, to *vlab.Node, strategy string) {
	l.Helper()
	l.Wait(from.Name+"'s traffic follows "+strategy, func() bool {
		return from.Ping(to.IPv4, 100, 100*time.Millisecond) && from.RouteTo(to).Strategy == strategy
	})
}

func TestAStuckStrategyFailsAloneAndRecovers(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		l.ActorsMayFail = true
		nodes, hang := l.Line("a", "b", "c", "d"), newTrap()
		defer hang.release()
		a, b, c, d := nodes[0], nodes[1], nodes[2], nodes[3]
		install(nodes, hang.definition(), l.Strategy)
		l.Start(a, b, c)
		awaitCarrier(l, a, c, scriptedName)

		ping := a.Pinger(c.IPv4)
		hang.spring(l, b)
		l.AtMost("the time to warn", l.Wait("b warns", func() bool { return b.Warning("strategy scripted is stuck") != "" }), actor.Patience+time.Second/10)
		if row := b.Strategy(scriptedName); row.State != status.Failed {
			l.Errorf("the stuck strategy is %+v", row)
		}
		awaitCarrier(l, a, c, l.Strategy)
		awaitCarrier(l, b, c, l.Strategy)

		l.Start(d)
		a.Reach(d.IPv4)
		list, err := l.Authority.Revoke(time.Now(), "d")
		l.Check(err, "revoke d")
		_, err = a.Core().LoadRevocations(list.PEM())
		l.Check(err, "load the list")
		l.AtMost("the revocation", l.Wait("c drops d", func() bool { return c.Peer(d).State != status.Up }), time.Second)

		hang.release()
		l.Wait("it is active again", func() bool { return b.Strategy(scriptedName).State == status.Active })
		awaitCarrier(l, a, c, scriptedName)
		ping.ExpectNoLoss()
	})
}

func TestAStuckStrategyThatWakesLeavesItsSuccessorAlone(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		hang := newTrap()
		defer hang.release()
		a, b := startPair(l, hang.definition())
		a.Reach(b.IPv4)
		hang.spring(l, b)
		b.AwaitWarning("strategy scripted is stuck")

		before := l.Now()
		b.Config.Strategies[0].Settings = routing.Settings{"knob": routing.Int(1)}
		b.Reload()
		l.AtMost("the reload", l.Now()-before, 0)
		if row := b.Strategy(scriptedName); row.State != status.Active {
			l.Fatalf("when the reload has returned, the strategy is %+v", row)
		}
		routed := func() bool { return a.Strategy(scriptedName).Routes == 1 && b.Strategy(scriptedName).Routes == 1 }
		l.Wait("both have their route", routed)
		a.Reach(b.IPv4)
		hang.release()
		l.Hold(15*time.Second, "both have their route", routed)
		if warning := b.Warning("stuck"); warning != "" {
			l.Errorf("it still warns: %s", warning)
		}
	})
}

func TestNothingWaitsLongForAHungStrategy(t *testing.T) {
	for name, act := range map[string]func(*vlab.Lab, *vlab.Node){
		"close": func(_ *vlab.Lab, n *vlab.Node) { n.Stop() },
		"remove": func(l *vlab.Lab, n *vlab.Node) {
			n.Use(l.Strategy)
			n.Reload()
			l.Wait("it has drained", func() bool { return n.Strategy(scriptedName).Name == "" })
			n.Use(scriptedName)
			n.Reload()
			if row := n.Strategy(scriptedName); row.State != status.Active {
				l.Errorf("when the reload has returned, the strategy is %+v", row)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			vlab.Run(t, func(l *vlab.Lab) {
				nodes, hang := l.Line("a", "b"), newTrap()
				defer hang.release()
				b := nodes[1]
				install(nodes[1:], hang.definition())
				l.Start(b)
				hang.spring(l, b)
				before := l.Now()
				act(l, b)
				l.AtMost("the wait", l.Now()-before, actor.Patience)
				hang.release()
				time.Sleep(time.Second)
				if b.Running() && b.Warning("stuck") != "" {
					l.Errorf("it warns: %s", b.Warning("stuck"))
				}
			})
		})
	}
}

// fakePlugin is a plugin in this process, and also its processes. It answers no event.
type fakePlugin struct {
	digest          string
	onStart, onCall func() error
	done            chan struct{}
}

// installPlugin has a node load a plugin as it is at that time.
func installPlugin(n *vlab.Node, p *fakePlugin) {
	n.Options.LoadPlugin = func(config.Plugin, *slog.Logger) (core.Plugin, error) { return *p, nil }
	n.Config.Plugins = []config.Plugin{{Name: scriptedName}}
	n.Use(scriptedName)
}

func (p fakePlugin) Start(context.Context) (core.PluginProcess, error) {
	p.done = make(chan struct{})
	return p, p.onStart()
}

func (p fakePlugin) Handle(events []routing.Timed) ([][]routing.Action, error) {
	return make([][]routing.Action, len(events)), p.onCall()
}

func (p fakePlugin) Close() error {
	if p.done != nil {
		close(p.done)
	}
	return nil
}

func (fakePlugin) Definition() routing.Definition { return scripted(nil) }
func (p fakePlugin) Digest() string               { return p.digest }
func (fakePlugin) Warnings() []string             { return nil }
func (fakePlugin) PID() int                       { return 0 }
func (fakePlugin) Err() error                     { return nil }
func (p fakePlugin) Done() <-chan struct{}        { return p.done }

func TestAStuckPluginCanBeUpgraded(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		n, hang := l.Node("a"), newTrap()
		defer hang.release()
		works := func() error { return nil }
		next := fakePlugin{digest: "old", onStart: works, onCall: func() error { <-hang.released; return nil }}
		installPlugin(n, &next)
		l.Start(n)
		l.WaitFor(2*time.Minute, "it is stuck", func() bool { return n.Strategy(scriptedName).State == status.Failed })

		next = fakePlugin{digest: "new", onStart: works, onCall: works}
		before := l.Now()
		n.Reload()
		l.AtMost("the upgrade", l.Now()-before, 0)
		if _, err := n.Core().Inspect(l.Context(), scriptedName); err != nil || n.Strategy(scriptedName).State != status.Active {
			l.Errorf("when the reload has returned, the strategy is %+v: %v", n.Strategy(scriptedName), err)
		}
	})
}

func TestSlowIsNotStuck(t *testing.T) {
	for name, prepare := range map[string]func(*vlab.Node){
		"a plugin at its deadlines": func(n *vlab.Node) {
			// It fails once, so that its next start falls in a step of its actor.
			var calls atomic.Int64
			installPlugin(n, &fakePlugin{
				onStart: func() error { time.Sleep(4900 * time.Millisecond); return nil },
				onCall: func() error {
					if time.Sleep(1900 * time.Millisecond); calls.Add(1) == 1 {
						return errors.New("it has crashed")
					}
					return nil
				},
			})
		},
		"a built-in that is always busy": func(n *vlab.Node) {
			install([]*vlab.Node{n}, scripted(func(routing.NodeID) script {
				return func(now time.Duration, _ routing.Event) actions {
					time.Sleep(time.Second)
					return actions{routing.SetTimer{Timer: routing.Timer(now)}}
				}
			}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			vlab.Run(t, func(l *vlab.Lab) {
				l.ActorsMayFail = true
				n := l.Node("a")
				prepare(n)
				l.Start(n)
				l.Hold(30*time.Second, "it is active", func() bool { return n.Strategy(scriptedName).State == status.Active })
			})
		})
	}
}
