package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/host"
	"github.com/plait-mesh/plait/strategies/strategytest"
)

func pluginTestCommand() *cobra.Command {
	var plugin host.Options
	var kit strategytest.Options
	cmd := &cobra.Command{
		Use:   "test [flags] -- COMMAND [ARG...]",
		Short: "Check a plugin against the strategy contract",
		Long: `Start a plugin as a node would, and run it on small simulated networks through
cuts, partitions, joins, restarts, reloads and malformed messages.

It passes if packets arrive, nothing loops, dead routes go, and the same events
always give the same actions. Each failure tells what led to it, and how to
replay it. What the plugin prints goes to stderr.`,
		Example: `  plait plugin test -- ./plait-mine
  plait plugin test --seed 7 --rounds 1 -- python3 strategy.py`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if kit.Rounds < 1 || kit.Seed < 1 {
				return usageError{errors.New("--seed and --rounds must be at least 1")}
			}
			plugin.Command = args
			return testPlugin(cmd, plugin, kit)
		},
	}
	cmd.Flags().SetInterspersed(false)
	cmd.Flags().Uint64Var(&kit.Seed, "seed", 1, "seed of the first round; each further round takes the next")
	cmd.Flags().IntVar(&kit.Rounds, "rounds", 3, "how often to play every scenario")
	cmd.Flags().StringVar(&plugin.User, "user", "", "`name` of the user to run it as, when run by root (default nobody)")
	return cmd
}

func testPlugin(cmd *cobra.Command, plugin host.Options, kit strategytest.Options) error {
	progress := log.New(cmd.ErrOrStderr(), "", 0)
	plugin.Logger = slog.New(pluginEcho{progress})
	program, err := host.Load(plugin)
	if err != nil {
		return err
	}
	defer program.Close()

	// Real nodes share no process. Spreading them over two shows up a strategy
	// that depends on its process, such as on a random value drawn at start.
	var processes [2]*host.Process
	for i := range processes {
		if processes[i], err = program.Start(cmd.Context()); err != nil {
			return err
		}
		defer processes[i].Close()
	}
	dice := rand.New(rand.NewPCG(kit.Seed, 0))
	definition := processes[0].Definition()
	definition.New = func() routing.Strategy { return processes[dice.IntN(len(processes))].Definition().New() }

	scenarios, round := 0, uint64(0)
	kit.Progress = func(_ string, seed uint64) {
		if scenarios++; seed != round {
			round = seed
			progress.Printf("testing %q with seed %d", definition.Name, seed)
		}
	}
	failures := strategytest.Check(cmd.Context(), definition, kit)
	for _, process := range processes {
		process.Close() // so that its last lines come before the verdict
	}
	if err := cmd.Context().Err(); err != nil {
		return fmt.Errorf("the test was interrupted: %w", err)
	}
	if len(failures) > 0 {
		printPluginFailures(cmd.OutOrStdout(), failures, plugin)
		return fmt.Errorf("plugin %q does not conform", definition.Name)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "ok: %s passed all %d scenarios\n", definition.Name, scenarios)
	return err
}

// pluginHostPanic matches the kit's account of a failed call. The panic and its
// place are the host's way to report one, and would mislead the plugin's author.
var pluginHostPanic = regexp.MustCompile(`panic: (plugin .*) \(.*/plugins/host/\w+\.go:\d+\)$`)

func printPluginFailures(w io.Writer, failures []strategytest.Failure, plugin host.Options) {
	user := ""
	if plugin.User != "" {
		user = " --user " + shellWords(plugin.User)
	}
	for _, failure := range failures {
		failure.Problem = pluginHostPanic.ReplaceAllString(failure.Problem, "$1")
		fmt.Fprintf(w, "FAIL %s\n  replay: plait plugin test --seed %d --rounds 1%s -- %s\n\n",
			failure, failure.Seed, user, shellWords(plugin.Command...))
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
