package main

import (
	"context"
	"fmt"
	"log/slog"
	"slices"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/host"
	"github.com/plait-mesh/plait/strategies"
)

// catalogue is a choice of strategies, built in or plugin, ready to run.
type catalogue struct {
	definitions []routing.Definition
	// settings has an entry for each strategy that the config has a block for.
	settings map[string]routing.Settings
	// plugins holds one process for each, which serves all simulated nodes.
	plugins map[string]*host.Process
}

// openCatalogue finds the named strategies, or with no names all. It reads a
// config only if path names one, and starts only the plugins that are wanted.
func openCatalogue(cmd *cobra.Command, path string, names []string) (*catalogue, error) {
	var err error
	cfg := &config.Config{}
	if path != "" {
		if cfg, err = config.Load(path); err != nil {
			return nil, err
		}
	}
	all := strategies.BuiltIn()
	var known []string
	for _, d := range all {
		known = append(known, d.Name)
	}
	for _, p := range cfg.Plugins {
		known = append(known, p.Name)
	}
	if names, err = pickNames("strategy", names, known); err != nil {
		return nil, usageError{fmt.Errorf("%w, or name a config with its plugin block by -c", err)}
	}

	c := &catalogue{plugins: map[string]*host.Process{}}
	log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	for _, p := range cfg.Plugins {
		if !slices.Contains(names, p.Name) {
			continue
		}
		process, err := startConfiguredPlugin(cmd.Context(), p, log)
		if err != nil {
			c.close()
			return nil, err
		}
		c.plugins[p.Name], all = process, append(all, process.Definition())
	}
	if c.settings, err = cfg.Resolve(all); err != nil {
		c.close()
		return nil, err
	}
	for _, name := range names {
		c.definitions = append(c.definitions, all[slices.IndexFunc(all, func(d routing.Definition) bool { return d.Name == name })])
	}
	return c, nil
}

func startConfiguredPlugin(ctx context.Context, p config.Plugin, log *slog.Logger) (*host.Process, error) {
	program, err := host.Load(host.Options{Name: p.Name, Command: p.Command, Dir: p.Dir, SHA256: p.SHA256, User: p.User, Logger: log})
	if err != nil {
		return nil, err
	}
	defer program.Close()
	return program.Start(ctx)
}

func (c *catalogue) close() {
	for _, process := range c.plugins {
		process.Close()
	}
}
