package core

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/strategy"
	"github.com/plait-mesh/plait/internal/recording"
)

// loadStrategies finds the source and the settings of each strategy in p.next.
// It starts the plugins that are new, or whose code has changed.
func (n *Node) loadStrategies(ctx context.Context, p *plan) error {
	c := p.next.Config
	if len(c.Strategies) == 0 {
		return errors.New("the config has no strategy")
	}
	if own := p.next.own; p.scope != wholeConfig && own != nil && own.ChoosesStrategy() {
		// A policy has no say, and after a rollback the blocks may not suit the program that runs.
		p.next.strategies = p.old.strategies
		return nil
	}
	definitions, sources := slices.Clone(n.options.Strategies), maps.Clone(n.builtIn)
	var problems, startErrs []error
	for _, block := range c.Plugins {
		if !slices.Contains(strategyNames(c), block.Name) {
			continue
		}
		source, err := n.loadPlugin(ctx, p, block)
		switch {
		case err != nil:
			problems = append(problems, c.PluginError(block.Name, err))
			continue
		case source.startErr != nil && sources[block.Name] == nil:
			startErrs = append(startErrs, c.PluginError(block.Name, source.startErr))
		default:
			definitions = append(definitions, source.Definition())
		}
		sources[block.Name] = source
	}
	if len(startErrs) == len(c.Strategies) {
		problems = append(problems, startErrs...)
	}
	settings, err := c.Resolve(definitions)
	if err := config.Join(append(problems, err)...); err != nil {
		return err
	}
	for _, s := range c.Strategies {
		p.next.strategies = append(p.next.strategies, strategy.Wanted{Source: sources[s.Name], Settings: settings[s.Name]})
	}
	return nil
}

func (s *setup) strategy(name string) (strategy.Wanted, bool) {
	for _, wanted := range s.strategies {
		if wanted.Source.Definition().Name == name {
			return wanted, true
		}
	}
	return strategy.Wanted{}, false
}

func strategyNames(c *config.Config) (names []string) {
	for _, strategy := range c.Strategies {
		names = append(names, strategy.Name)
	}
	return names
}

func (n *Node) prepareStrategies(p *plan) error {
	before := len(p.changes)
	differs(p, "strategies", strategyNames(p.old.Config), strategyNames(p.next.Config))
	for _, name := range strategyNames(p.next.Config) {
		next, _ := p.next.strategy(name)
		old, kept := p.old.strategy(name)
		if !kept {
			continue
		}
		if old.Source != next.Source {
			p.change("strategy %s: restarts with the plugin as it is now", name)
		}
		for _, setting := range slices.Sorted(maps.Keys(next.Settings)) {
			if was := old.Settings[setting]; was != nil {
				differs(p, "strategy "+name+": "+setting, was, next.Settings[setting])
			}
		}
	}
	if len(p.changes) > before {
		p.onCommit(func() { n.strategies.Update(p.next.strategies) })
	}
	return nil
}

func (n adminNode) Record(ctx context.Context, strategy string, to io.Writer) error {
	return n.strategies.Record(ctx, recording.Header{
		Strategy: strings.ToLower(strategy), Node: n.verifier.Credentials().Certificate.Name, Plait: n.options.Version, Started: time.Now().UTC(),
	}, to)
}
