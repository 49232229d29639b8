package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"regexp"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/strategies/strategytest"
)

// conformFlags is the command line of "plait plugin test".
type conformFlags struct {
	command                []string
	config, strategy, user string
	kit                    strategytest.Options
	json                   bool
}

func pluginTestCommand() *cobra.Command {
	var f conformFlags
	cmd := &cobra.Command{
		Use:   "test [flags] [-- COMMAND [ARG...]]",
		Short: "Check a plugin against the strategy contract",
		Long: `Start a plugin as a node would, and run it on small simulated networks through
cuts, partitions, joins, restarts, reloads and malformed messages.

It passes if packets arrive, nothing loops or counts to infinity, dead routes go,
timers neither leak nor race, and the same events always give the same actions.
A failure is shrunk to the few nodes and faults that it needs, and tells how to
replay it. Warnings, and what the plugin prints, go to stderr.

With -c, the plugin has the settings of its strategy block. Without a COMMAND, it
is the one in the config's plugin block.`,
		Example: `  plait plugin test -- ./plait-mine
  plait plugin test -c plugin.hcl
  plait plugin test --seed 7 --rounds 1 --trace -- python3 strategy.py`,
		RunE: func(cmd *cobra.Command, args []string) error {
			switch f.command = args; {
			case len(args) == 0 && f.config == "" && f.strategy == "":
				return usageError{errors.New("give the plugin's command after --, or its config with -c")}
			case f.kit.Rounds < 1 || f.kit.Seed < 1:
				return usageError{errors.New("--seed and --rounds must be at least 1")}
			case f.kit.ShrinkTime <= 0:
				return usageError{errors.New("--shrink-time must be above zero, such as 30s")}
			}
			return f.run(cmd)
		},
	}
	flags := cmd.Flags()
	flags.SetInterspersed(false)
	flags.Uint64Var(&f.kit.Seed, "seed", 1, "seed of the first round; each further round takes the next")
	flags.IntVar(&f.kit.Rounds, "rounds", 3, "how often to play every scenario")
	flags.BoolVar(&f.kit.Trace, "trace", false, "print the events, actions and tables that led to each failure or warning")
	flags.DurationVar(&f.kit.ShrinkTime, "shrink-time", 10*time.Second, "longest `time` to spend on making failures smaller")
	flags.StringVarP(&f.config, "config", "c", "", "`path` of a config to take the plugin and its settings from (default none)")
	flags.StringVar(&f.strategy, "strategy", "", "`name` of the config's plugin, if it has several, or of a built-in strategy")
	flags.StringVar(&f.user, "user", "", "`name` of the user to run it as, when run by root (default nobody)")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	return cmd
}

// conformVerdict is what --json prints.
type conformVerdict struct {
	Strategy  string           `json:"strategy"`
	OK        bool             `json:"ok"`
	LoopFree  bool             `json:"loop_free"`
	Scenarios int              `json:"scenarios"`
	Failures  []conformFinding `json:"failures"`
	Warnings  []conformFinding `json:"warnings"`
}

type conformFinding struct {
	strategytest.Failure
	Replay string `json:"replay"`
}

func (f *conformFlags) run(cmd *cobra.Command) error {
	progress := log.New(cmd.ErrOrStderr(), "", 0)
	subject, err := f.openSubject(cmd.Context(), progress)
	if err != nil {
		return err
	}
	defer subject.close()

	d, kit, round := subject.definition, f.kit, uint64(0)
	v := conformVerdict{Strategy: d.Name, LoopFree: d.LoopFree, Failures: []conformFinding{}, Warnings: []conformFinding{}}
	kit.Progress = func(_ string, seed uint64) {
		if v.Scenarios++; seed != round {
			round = seed
			progress.Printf("testing %q with seed %d", d.Name, seed)
		}
	}
	kit.Warn = func(w strategytest.Failure) {
		v.Warnings = append(v.Warnings, f.finding(w))
		progress.Print(f.finding(w).asWarning())
	}
	kit.Shrinking = func() {
		subject.beginShrinking()
		progress.Print("shrinking what failed")
	}
	for _, failure := range strategytest.Check(cmd.Context(), d, kit) {
		if failure.Check != "interrupted" {
			v.Failures = append(v.Failures, f.finding(failure))
		}
	}
	subject.close() // so that its last lines come before the verdict

	interrupted := cmd.Context().Err()
	if v.OK = len(v.Failures) == 0 && interrupted == nil; f.json {
		err = printJSON(cmd.OutOrStdout(), v)
	} else {
		err = v.write(cmd.OutOrStdout())
	}
	switch {
	case interrupted != nil:
		return fmt.Errorf("the test was interrupted: %w", interrupted)
	case err == nil && !v.OK:
		return fmt.Errorf("plugin %q does not conform", d.Name)
	}
	return err
}

// pluginHostPanic matches the kit's account of a failed call. The panic and its
// place are the host's way to report one, and would mislead the plugin's author.
var pluginHostPanic = regexp.MustCompile(`panic: (plugin .*) \(.*/plugins/host/\w+\.go:\d+\)$`)

func (f *conformFlags) finding(failure strategytest.Failure) conformFinding {
	failure.Problem = pluginHostPanic.ReplaceAllString(failure.Problem, "$1")
	words := []string{"plait", "plugin", "test", "--seed", strconv.FormatUint(failure.Seed, 10), "--rounds", "1", "--trace"}
	for _, flag := range [][]string{{"-c", f.config}, {"--strategy", f.strategy}, {"--user", f.user}} {
		if flag[1] != "" {
			words = append(words, flag...)
		}
	}
	if len(f.command) > 0 {
		words = append(append(words, "--"), f.command...)
	}
	return conformFinding{failure, shellWords(words...)}
}

func (f conformFinding) String() string {
	return fmt.Sprintf("%s\n  replay: %s\n", f.Failure, f.Replay)
}

// asWarning leaves the story out unless it is traced, as only then has it been shrunk.
func (f conformFinding) asWarning() string {
	switch {
	case len(f.Trace) > 0:
	case f.Check == strategytest.BriefLoops:
		return fmt.Sprintf("note: %s, of which the longest: %s. %s", f.Check, f.Problem, f.Advice)
	default:
		f.Story = nil
	}
	return "warning: " + f.String()
}

func (v conformVerdict) write(w io.Writer) error {
	for _, f := range v.Failures {
		if _, err := fmt.Fprintf(w, "FAIL %s\n", f); err != nil {
			return err
		}
	}
	if !v.OK {
		return nil
	}
	claim := ""
	if v.LoopFree {
		claim = ", with no loop at any step"
	}
	_, err := fmt.Fprintf(w, "ok: %s passed all %d scenarios%s\n", v.Strategy, v.Scenarios, claim)
	return err
}
