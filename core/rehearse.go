package core

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/strategy/contract"
	"github.com/plait-mesh/plait/core/internal/strategy/rehearsal"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// CheckPlugins gives each plugin that [Start] would run the trial run that a reload gives
// it, with a made-up neighbour in place of a node's links. What they print goes to log.
// One whose settings do not suit it is left for [config.Config.Resolve] to report.
func CheckPlugins(ctx context.Context, c *config.Config, own *identity.Credentials,
	load func(config.Plugin, *slog.Logger) (Plugin, error), log *slog.Logger,
) (warnings []string, err error) {
	// A policy that cannot be read is for CheckState and the node to report.
	if signed, _ := StoredPolicy(c, own.Trust); signed != nil && !c.NoPolicy {
		parsed, _ := config.ParsePolicy(fmt.Sprint("policy ", signed.Number), signed.Text)
		c = c.Under(parsed)
	}
	self := routing.MemberChanged{Node: routing.NodeID(own.Certificate.ID), Name: own.Certificate.Name, Groups: own.Certificate.Groups}
	world := inCompany(rehearsal.World{Self: self.Node, Members: []routing.MemberChanged{self}}, c)
	var problems []error
	for _, s := range c.Strategies {
		at := slices.IndexFunc(c.Plugins, func(block config.Plugin) bool { return block.Name == s.Name })
		if at < 0 {
			continue
		}
		alone := *c
		alone.Strategies = []config.Strategy{s}
		plugin, err := load(c.Plugins[at], log)
		if err == nil {
			var noted []string
			noted, err = rehearse(ctx, plugin, world, func(d routing.Definition) (routing.Settings, bool) {
				settings, err := alone.Resolve([]routing.Definition{d})
				return settings[s.Name], err == nil
			})
			warnings, _ = append(warnings, noted...), plugin.Close()
		}
		if err != nil {
			problems = append(problems, c.PluginError(s.Name, err))
		}
	}
	return warnings, config.Join(problems...)
}

// tryUpgrade gives a plugin that a reload brings its trial run, once.
func (n *Node) tryUpgrade(p *plan, source *pluginSource, settings routing.Settings) (err error) {
	if !source.rehearsed {
		world := inCompany(n.strategies.World(source.block.Name), p.next.Config)
		source.trialWarnings, err = rehearse(n.ctx, source.plugin, world, func(routing.Definition) (routing.Settings, bool) { return settings, true })
		source.rehearsed = true
	}
	for _, warning := range source.trialWarnings {
		p.change("warning: %s", warning)
	}
	return err
}

// rehearse starts processes of its own, so that the one which a strategy is to use
// remembers nothing of the trial.
func rehearse(ctx context.Context, plugin Plugin, world rehearsal.World, settingsFor func(routing.Definition) (routing.Settings, bool)) (warnings []string, err error) {
	var copies [2]PluginProcess
	for i := range copies {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if copies[i], err = plugin.Start(ctx); err != nil {
			return nil, err
		}
		defer copies[i].Close()
	}
	definition := copies[0].Definition()
	if err := contract.CheckDefinition(definition); err != nil {
		return nil, err
	}
	settings, suit := settingsFor(definition)
	if !suit {
		return nil, nil
	}
	unrouted, err := rehearsal.Run(ctx, definition, settings, world, copies[0], copies[1])
	if err != nil {
		return nil, fmt.Errorf("its trial run failed: %w", err)
	}
	if unrouted {
		warnings = append(warnings, fmt.Sprintf(`in its trial run, plugin %s set no route to a neighbour; if it should, see what "plait plugin test" says`, definition.Name))
	}
	return warnings, nil
}

// inCompany makes up a second member for a node that knows of none, named as its first peer.
func inCompany(world rehearsal.World, c *config.Config) rehearsal.World {
	if len(world.Members) > 1 {
		return world
	}
	other := routing.MemberChanged{Node: world.Self%2 + 1, Name: "neighbour"}
	if len(c.Peers) > 0 {
		other.Name = c.Peers[0].Name
	}
	world.Members = append(world.Members, other)
	slices.SortFunc(world.Members, func(a, b routing.MemberChanged) int { return cmp.Compare(a.Node, b.Node) })
	return world
}
