package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/host"
	"github.com/plait-mesh/plait/strategies"
)

// conformSubject is the strategy that "plait plugin test" checks.
type conformSubject struct {
	definition routing.Definition

	program *host.Program // nil for a built-in strategy
	echo    *log.Logger
	// Real nodes share no process. Spreading them over two shows up a strategy
	// that depends on its process, such as on a random value drawn at start.
	processes [2]*host.Process
	shrinking bool
}

// openSubject starts the strategy that the flags name. Its defaults are the config's settings.
func (f *conformFlags) openSubject(ctx context.Context, progress *log.Logger) (*conformSubject, error) {
	c, err := &config.Config{}, error(nil)
	if f.config != "" {
		if c, err = config.Load(f.config); err != nil {
			return nil, err
		}
	}
	s := &conformSubject{echo: log.New(progress.Writer(), "", 0)}
	known := strategies.BuiltIn()
	if i := slices.IndexFunc(known, func(d routing.Definition) bool { return d.Name == f.strategy }); i >= 0 && len(f.command) == 0 {
		s.definition = known[i]
	} else if err = f.startPlugin(ctx, c, s); err == nil && f.config != "" {
		known = append(known, s.definition)
	}
	if err == nil && f.config != "" {
		err = s.takeSettings(c, known)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// startPlugin runs the config's plugin, or the command in its place.
func (f *conformFlags) startPlugin(ctx context.Context, c *config.Config, s *conformSubject) error {
	block, err := pickPlugin(c.Plugins, f.strategy)
	if err != nil && len(f.command) == 0 {
		return usageError{err}
	}
	if len(f.command) > 0 {
		block = config.Plugin{Name: cmp.Or(block.Name, f.strategy), Command: f.command, User: block.User}
	}
	block.User = cmp.Or(f.user, block.User)
	return s.start(ctx, block, f.kit.Seed)
}

func pickPlugin(blocks []config.Plugin, name string) (config.Plugin, error) {
	var names []string
	for _, block := range blocks {
		if names = append(names, block.Name); strings.EqualFold(block.Name, name) || name == "" && len(blocks) == 1 {
			return block, nil
		}
	}
	switch {
	case len(blocks) > 0:
		return config.Plugin{}, fmt.Errorf("the config has the plugins %s; name one of them with --strategy", strings.Join(names, ", "))
	case name != "":
		return config.Plugin{}, fmt.Errorf("there is no built-in strategy %q; for a plugin, give a config that has its plugin block with -c", name)
	}
	return config.Plugin{}, errors.New("the config has no plugin block; add one, or name a built-in strategy with --strategy")
}

func (s *conformSubject) start(ctx context.Context, block config.Plugin, seed uint64) (err error) {
	if s.program, err = loadProgram(block, slog.New(pluginEcho{s.echo})); err != nil {
		return err
	}
	for i := range s.processes {
		if s.processes[i], err = s.program.Start(ctx); err != nil {
			return err
		}
	}
	dice := rand.New(rand.NewPCG(seed, 0))
	s.definition = s.processes[0].Definition()
	s.definition.New = func() routing.Strategy {
		i := dice.IntN(len(s.processes))
		// Shrinking brings a crash about again and again. A process that will not
		// start stays dead, and its instance says why.
		if s.shrinking && s.processes[i].Err() != nil {
			if process, err := s.program.Start(ctx); err == nil {
				s.processes[i] = process
			}
		}
		return s.processes[i].Definition().New()
	}
	return nil
}

// takeSettings makes the values of the strategy's block its defaults, which are what the kit runs with.
func (s *conformSubject) takeSettings(c *config.Config, known []routing.Definition) error {
	settings, err := c.Resolve(known)
	if err != nil {
		return err
	}
	d := &s.definition
	if s.program != nil && settings[d.Name] == nil && !slices.ContainsFunc(c.Plugins, func(p config.Plugin) bool { return p.Name == d.Name }) {
		return usageError{fmt.Errorf("the config has no block for %q; say with --strategy which one is the plugin's", d.Name)}
	}
	d.Settings = slices.Clone(d.Settings)
	for i, declared := range d.Settings {
		if value, set := settings[d.Name][declared.Name]; set {
			d.Settings[i].Default = value
		}
	}
	return nil
}

// beginShrinking lets the plugin's last lines through, and then no more, as each
// try would print the same stack.
func (s *conformSubject) beginShrinking() {
	s.stopProcesses()
	s.echo.SetOutput(io.Discard)
	s.shrinking = true
}

func (s *conformSubject) stopProcesses() {
	for _, process := range s.processes {
		if process != nil {
			process.Close()
		}
	}
}

func (s *conformSubject) close() {
	if s.stopProcesses(); s.program != nil {
		s.program.Close()
	}
}

// pluginEcho shows a plugin's lines as it printed them, so that a stack can be read.
type pluginEcho struct{ out *log.Logger }

func (pluginEcho) Enabled(context.Context, slog.Level) bool { return true }
func (e pluginEcho) WithAttrs([]slog.Attr) slog.Handler     { return e }
func (e pluginEcho) WithGroup(string) slog.Handler          { return e }

func (e pluginEcho) Handle(_ context.Context, record slog.Record) error {
	text := record.Message
	for attr := range record.Attrs {
		if attr.Key == "line" {
			return e.out.Output(0, "  | "+attr.Value.String())
		}
		text += " " + attr.String()
	}
	return e.out.Output(0, text)
}
