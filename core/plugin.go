package core

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/strategy"
	"github.com/plait-mesh/plait/core/internal/strategy/contract"
	"github.com/plait-mesh/plait/core/routing"
)

// Plugin is a strategy's program, as it was when loaded. Package plugins/host
// has the usual one.
type Plugin interface {
	// Digest changes when the program does.
	Digest() string
	// Start runs it. ctx bounds the start, not the process's life.
	Start(ctx context.Context) (PluginProcess, error)
	// Warnings tells what its processes have done wrong lately, short of failing.
	Warnings() []string
	Close() error
}

// PluginProcess is one run of a [Plugin].
type PluginProcess interface {
	// Definition has the name of the plugin's config block.
	Definition() routing.Definition
	// Handle returns a list of actions for each event, within a deadline.
	Handle(events []routing.Timed) ([][]routing.Action, error)
	PID() int
	// Done is closed when the process has ended, and Err then says why.
	Done() <-chan struct{}
	Err() error
	Close() error
}

// pluginSource runs a plugin for a strategy's actor.
type pluginSource struct {
	block      config.Plugin
	plugin     Plugin
	definition routing.Definition
	// first is the process that the reload started, until the actor takes it over.
	first      PluginProcess
	firstTaken atomic.Bool
	// startErr is why the plugin did not start with the node, which then runs on its
	// other strategies. Only a reload tries again, since the settings are unchecked.
	startErr error

	// A reload sets these before the source runs. probation may stay nil.
	rehearsed     bool
	trialWarnings []string
	probation     *probation
	// pluginTaken says that its successor's probation is to close the plugin.
	pluginTaken atomic.Bool
	// rolledBack is the warning of one that runs in place of a failed upgrade.
	rolledBack atomic.Pointer[string]
}

// loadPlugin returns the running source if nothing about it has changed.
func (n *Node) loadPlugin(ctx context.Context, p *plan, block config.Plugin) (*pluginSource, error) {
	if n.options.LoadPlugin == nil {
		return nil, errors.New("this program runs no plugins")
	}
	running, _ := p.old.strategy(block.Name)
	old, same := running.Source.(*pluginSource)
	if same && p.scope != wholeConfig {
		return old, nil
	}
	plugin, err := n.options.LoadPlugin(block, n.log)
	if err != nil {
		return nil, err
	}
	same = same && old.plugin.Digest() == plugin.Digest() && sameCommand(old.block, block)
	if same && old.startErr == nil {
		return old, plugin.Close()
	}

	source := &pluginSource{block: block, plugin: plugin, definition: routing.Definition{Name: block.Name}}
	first, err := plugin.Start(ctx)
	if err != nil && same {
		// What was broken before holds up no other change.
		return old, plugin.Close()
	}
	p.onAbort(source.Close)
	if err == nil {
		source.first, source.definition = first, first.Definition()
		return source, contract.CheckDefinition(source.definition)
	}
	if p.isStart() && ctx.Err() == nil {
		source.startErr = err
		return source, nil
	}
	return nil, err
}

// preparePlugins notes the changes to plugin blocks, and tries each new
// program while the old one can still run on.
func (n *Node) preparePlugins(p *plan) error {
	if p.isStart() {
		return nil
	}
	compare(p, "plugin", p.old.Plugins, p.next.Plugins, func(block config.Plugin) string { return block.Name }, func(label string, old, next config.Plugin) {
		differs(p, label+": command", fmt.Sprintf("%q", old.Command), fmt.Sprintf("%q", next.Command))
		differs(p, label+": folder", old.Dir, next.Dir)
		differs(p, label+": sha256", old.SHA256, next.SHA256)
		differs(p, label+": user", old.User, next.User)
	})
	for _, next := range p.next.strategies {
		name := next.Source.Definition().Name
		old, _ := p.old.strategy(name)
		switch source, isPlugin := next.Source.(*pluginSource); {
		case !isPlugin:
		case next.Source != old.Source:
			if err := n.tryUpgrade(p, source, next.Settings); err != nil {
				return p.next.PluginError(name, err)
			}
			p.onCommit(func() { n.beginProbation(old, source) })
		case p.scope == wholeConfig:
			p.onCommit(func() { source.rolledBack.Store(nil) }) // the file is what runs
		}
	}
	return nil
}

// sameCommand leaves the checksum out, which is a demand on the program and no
// part of how it runs.
func sameCommand(a, b config.Plugin) bool {
	return slices.Equal(a.Command, b.Command) && a.Dir == b.Dir && a.User == b.User
}

func (s *pluginSource) Definition() routing.Definition { return s.definition }

// Limits is patient, since a plugin has deadlines of its own: 5 s to start, and 2 s
// for each of the calls that a batch takes, which is 17 for the largest records.
func (s *pluginSource) Limits() strategy.Limits {
	return strategy.Limits{Batch: 256, Patience: time.Minute}
}

func (s *pluginSource) Failed(cause string) {
	if s.probation != nil {
		s.probation.fail(cause)
	}
}

func (s *pluginSource) Warnings() []string {
	if warning := s.rolledBack.Load(); warning != nil {
		return append([]string{*warning}, s.plugin.Warnings()...)
	}
	return s.plugin.Warnings()
}

func (s *pluginSource) Open(ctx context.Context, wake func()) (strategy.Instance, error) {
	if s.startErr != nil {
		return nil, fmt.Errorf("%w (mend it, and reload)", s.startErr)
	}
	process := s.takeFirst()
	if process == nil {
		var err error
		if process, err = s.plugin.Start(ctx); err != nil {
			return nil, err
		}
	}
	instance := pluginInstance{process, make(chan struct{})}
	go func() {
		defer close(instance.watched)
		<-process.Done()
		wake()
	}()
	return instance, nil
}

// takeFirst returns nil after its first call.
func (s *pluginSource) takeFirst() PluginProcess {
	if s.firstTaken.Swap(true) {
		return nil
	}
	return s.first
}

func (s *pluginSource) Close() {
	if first := s.takeFirst(); first != nil {
		_ = first.Close()
	}
	if s.probation != nil {
		s.probation.timer.Stop()
		s.probation.pass()
	}
	if !s.pluginTaken.Load() {
		_ = s.plugin.Close()
	}
}

type pluginInstance struct {
	process PluginProcess
	watched chan struct{}
}

func (i pluginInstance) Handle(events []routing.Timed, apply func(routing.Timed, []routing.Action)) error {
	if len(events) == 0 {
		return i.process.Err()
	}
	answers, err := i.process.Handle(events)
	if err != nil {
		return err
	}
	for at, actions := range answers {
		apply(events[at], actions)
	}
	return nil
}

func (i pluginInstance) PID() int { return i.process.PID() }

func (i pluginInstance) Close() {
	_ = i.process.Close()
	<-i.watched
}
