package core

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/runner"
)

// loadStrategies finds the source and the settings of each strategy in p.next.
// It starts the plugins that are new, or whose code has changed.
func (n *Node) loadStrategies(ctx context.Context, p *plan) error {
	c := p.next.Config
	definitions, sources := slices.Clone(n.options.Strategies), map[string]runner.Source{}
	var problems []error
	for _, block := range c.Plugins {
		if !slices.ContainsFunc(c.Strategies, func(s config.Strategy) bool { return s.Name == block.Name }) {
			continue
		}
		source, err := n.loadPlugin(ctx, p, block)
		if err != nil {
			problems = append(problems, c.PluginError(block.Name, err))
			continue
		}
		definitions, sources[block.Name] = append(definitions, source.Definition()), source
	}
	settings, err := c.Resolve(definitions)
	if err := config.Join(append(problems, err)...); err != nil {
		return err
	}
	if len(c.Strategies) == 0 {
		return errors.New("the config has no strategy")
	}
	for _, s := range c.Strategies {
		source := sources[s.Name]
		if source == nil {
			source = n.builtIn[s.Name]
		}
		p.next.strategies = append(p.next.strategies, runner.Wanted{Source: source, Settings: settings[s.Name]})
	}
	return nil
}

func (s *setup) strategy(name string) (runner.Wanted, bool) {
	for _, wanted := range s.strategies {
		if wanted.Source.Definition().Name == name {
			return wanted, true
		}
	}
	return runner.Wanted{}, false
}

func (s *setup) strategyNames() (names []string) {
	for _, strategy := range s.Strategies {
		names = append(names, strategy.Name)
	}
	return names
}

func (n *Node) prepareStrategies(p *plan) error {
	before := len(p.changes)
	differs(p, "strategies", p.old.strategyNames(), p.next.strategyNames())
	for _, name := range p.next.strategyNames() {
		next, _ := p.next.strategy(name)
		old, kept := p.old.strategy(name)
		if !kept {
			continue
		}
		if old.Source != next.Source {
			p.change("strategy %s: restarts with new code", name)
		}
		for _, setting := range slices.Sorted(maps.Keys(next.Settings)) {
			if was := old.Settings[setting]; was != nil {
				differs(p, "strategy "+name+": "+setting, was, next.Settings[setting])
			}
		}
	}
	if len(p.changes) > before {
		p.onCommit(func() { n.roster.Set(p.next.strategies) })
	}
	return nil
}
