package core

import (
	"context"
	"errors"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/runner"
	"github.com/plait-mesh/plait/core/internal/vet"
	"github.com/plait-mesh/plait/core/routing"
)

// Plugin is a strategy's program, as it was when loaded. Package plugins/host
// has the usual one.
type Plugin interface {
	// Digest changes when the program does.
	Digest() string
	// Start runs it. ctx bounds the start, not the process's life.
	Start(ctx context.Context) (PluginProcess, error)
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
	// trial is the process that the reload started, until the actor takes it over.
	trial PluginProcess
}

// loadPlugin returns the running source if nothing about it has changed.
func (n *Node) loadPlugin(ctx context.Context, p *plan, block config.Plugin) (*pluginSource, error) {
	if n.options.LoadPlugin == nil {
		return nil, errors.New("this program runs no plugins")
	}
	plugin, err := n.options.LoadPlugin(block, n.log)
	if err != nil {
		return nil, err
	}
	running, _ := p.old.strategy(block.Name)
	if old, ok := running.Source.(*pluginSource); ok && old.plugin.Digest() == plugin.Digest() && sameCommand(old.block, block) {
		return old, plugin.Close()
	}
	source := &pluginSource{block: block, plugin: plugin}
	p.onAbort(source.Close)
	if source.trial, err = plugin.Start(ctx); err != nil {
		source.trial = nil
		return nil, err
	}
	source.definition = source.trial.Definition()
	return source, vet.Definition(source.definition)
}

// sameCommand leaves the checksum out, which is a demand on the program and no
// part of how it runs.
func sameCommand(a, b config.Plugin) bool {
	return slices.Equal(a.Command, b.Command) && a.Dir == b.Dir && a.User == b.User
}

func (s *pluginSource) Definition() routing.Definition { return s.definition }

func (s *pluginSource) Open(ctx context.Context, wake func()) (runner.Instance, error) {
	process := s.trial
	if s.trial = nil; process == nil {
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

func (s *pluginSource) Close() {
	if s.trial != nil {
		_ = s.trial.Close()
	}
	_ = s.plugin.Close()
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
