package core

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/strategies/gossip"
)

// workshop makes plugins that are gossip in this process, and counts those that
// are open. The end-to-end tests have real ones.
type workshop struct {
	open    atomic.Int64
	version atomic.Int64
	// starting, if set, runs as a process starts.
	starting func(context.Context) error
}

func (w *workshop) load(block config.Plugin, _ *slog.Logger) (Plugin, error) {
	w.open.Add(1)
	return &madePlugin{workshop: w, name: block.Name, digest: fmt.Sprint(w.version.Load())}, nil
}

type madePlugin struct {
	*workshop
	name, digest string
}

func (p *madePlugin) Digest() string     { return p.digest }
func (p *madePlugin) Warnings() []string { return nil }
func (p *madePlugin) Close() error       { p.open.Add(-1); return nil }

func (p *madePlugin) Start(ctx context.Context) (PluginProcess, error) {
	if p.starting != nil {
		if err := p.starting(ctx); err != nil {
			return nil, err
		}
	}
	p.open.Add(1)
	process := &madeProcess{madePlugin: p, definition: gossip.Definition(), done: make(chan struct{})}
	process.definition.Name = p.name
	return process, nil
}

type madeProcess struct {
	*madePlugin
	definition routing.Definition
	strategy   routing.Strategy
	done       chan struct{}
}

func (p *madeProcess) Definition() routing.Definition { return p.definition }
func (p *madeProcess) PID() int                       { return 0 }
func (p *madeProcess) Done() <-chan struct{}          { return p.done }
func (p *madeProcess) Err() error                     { return nil }
func (p *madeProcess) Close() error                   { close(p.done); return p.madePlugin.Close() }

func (p *madeProcess) Handle(events []routing.Timed) (answers [][]routing.Action, _ error) {
	for _, timed := range events {
		if _, start := timed.Event.(routing.Start); start {
			p.strategy = p.definition.New()
		}
		answers = append(answers, slices.Clone(p.strategy.Handle(timed.Now, timed.Event)))
	}
	return answers, nil
}

func (w *workshop) supplies(strategies ...string) func(*testNode) {
	return func(n *testNode) {
		n.options.LoadPlugin, n.config.Plugins = w.load, []config.Plugin{{Name: "mine"}}
		running(strategies...)(n)
	}
}

func TestPluginThatNoStrategyNamesIsPointedOut(t *testing.T) {
	t.Parallel()
	var w workshop
	a := newMesh(t).member("a")
	w.supplies("gossip")(a)
	if a.start(); !a.warns(`plugin "mine" is not in use`) || w.open.Load() != 0 {
		t.Errorf("status = %+v", a.Status())
	}
}

func TestNodeStartsWithoutAPluginOnlyIfItHasAnotherStrategy(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	w := workshop{starting: func(context.Context) error {
		if mended.Load() {
			return nil
		}
		return errors.New("it is too old")
	}}
	m := newMesh(t)
	alone := m.member("alone")
	w.supplies("mine")(alone)
	_, err := Start(t.Context(), alone.config, alone.options)
	wantError(t, err, "it is too old")

	line := m.line(2, w.supplies("mine", "tree"))
	a, b := line[0], line[1]
	a.awaitWarning("strategy mine keeps failing: it is too old")
	if outcome := a.reload(func(c *config.Config) { c.Interface.MTU = 1300 }); len(outcome.Changes) != 1 {
		t.Errorf("changes = %q", outcome.Changes)
	}
	_, err = a.tryReload(func(c *config.Config) { c.Strategies = strategyBlocks("mine") })
	wantError(t, err, "it is too old")

	mended.Store(true)
	flow := a.flowTo(b)
	for _, n := range line {
		_, err := n.reread()
		check(t, err)
	}
	await(t, "the plugin to take over", func() bool { return a.routeTo(b).Strategy == "mine" })
	flow.mustBeWhole()
	if s := a.Status(); s.Strategies[0].State != status.Active || a.warns("mine") {
		t.Errorf("status = %+v", s)
	}
	a.Close()
	b.Close()
	if open := w.open.Load(); open != 0 {
		t.Errorf("%d plugins and processes are open", open)
	}
}

func TestCloseCutsAReloadShort(t *testing.T) {
	t.Parallel()
	began := make(chan struct{})
	w := workshop{starting: func(ctx context.Context) error {
		close(began)
		select {
		case <-ctx.Done():
		case <-time.After(patience):
			t.Error("the start of the plugin was not cancelled")
		}
		return nil
	}}
	a := newMesh(t).member("a")
	w.supplies("gossip")(a)
	a.start()
	var closing sync.WaitGroup
	closing.Go(func() {
		select {
		case <-began:
		case <-time.After(patience):
			t.Error("the reload did not start the plugin")
		}
		a.Close()
	})
	_, err := a.tryReload(func(c *config.Config) { c.Strategies = strategyBlocks("mine") })
	closing.Wait()
	if s := a.Status(); !errors.Is(err, errClosed) || s.Reloads != (status.Reloads{}) || w.open.Load() != 0 {
		t.Errorf("got %v, with %d open and status %+v", err, w.open.Load(), s)
	}
}
