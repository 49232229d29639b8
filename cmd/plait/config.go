package main

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/host"
	"github.com/plait-mesh/plait/strategies"
)

// addConfigFlag gives a command -c. The value is empty unless the flag is
// given, and findConfig turns it into a path.
func addConfigFlag(cmd *cobra.Command) *string {
	return cmd.Flags().StringP("config", "c", "", "`path` of a config file, or of a folder of *.hcl files (default $PLAIT_CONFIG, ./plait.hcl, /etc/plait)")
}

// findConfig returns the path of the config, given the value of -c.
func findConfig(flag string) string {
	const local = "plait.hcl"
	if path := cmp.Or(flag, os.Getenv("PLAIT_CONFIG")); path != "" {
		return path
	}
	if _, err := os.Lstat(local); err == nil {
		return local
	}
	return systemConfig
}

// resolvedConfig is a config with every strategy that it can name.
type resolvedConfig struct {
	*config.Config
	// definitions has the built-in strategies, then one for each plugin block.
	definitions []routing.Definition
	available   []routing.Definition // before some were picked
	// settings has those of each strategy block, by name.
	settings map[string]routing.Settings

	processes []*host.Process
}

// resolveConfig loads a config, starts its plugins to learn what they declare,
// and reports all problems together. log gets what the plugins print, and may
// be nil. Unless there is an error, the caller must close the result.
func resolveConfig(ctx context.Context, path string, log *slog.Logger) (*resolvedConfig, error) {
	c, err := config.Load(path)
	r := &resolvedConfig{Config: c, definitions: strategies.BuiltIn()}
	problems := []error{err}
	for _, p := range c.Plugins {
		process, err := startPluginBlock(ctx, p, log)
		if err != nil {
			problems = append(problems, c.PluginError(p.Name, err))
			continue
		}
		r.processes, r.definitions = append(r.processes, process), append(r.definitions, process.Definition())
	}
	r.settings, err = c.Resolve(r.definitions)
	if err := config.Join(append(problems, err)...); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

func startPluginBlock(ctx context.Context, p config.Plugin, log *slog.Logger) (*host.Process, error) {
	program, err := loadProgram(p, log)
	if err != nil {
		return nil, err
	}
	defer program.Close()
	return program.Start(ctx)
}

func (r *resolvedConfig) isPlugin(name string) bool {
	return slices.ContainsFunc(r.Plugins, func(p config.Plugin) bool { return p.Name == name })
}

// close stops the plugins.
func (r *resolvedConfig) close() {
	for _, process := range r.processes {
		process.Close()
	}
}
