package main

import (
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/recording"
	"github.com/plait-mesh/plait/plugins/host"
	"github.com/plait-mesh/plait/strategies"
)

func pluginReplayCommand() *cobra.Command {
	var plugin host.Options
	cmd := &cobra.Command{
		Use:   "replay FILE [-- COMMAND [ARG...]]",
		Short: "Run a recording through a build, and show where it first differs",
		Long: `Give a plugin the events that "plait plugin record" captured, with their times and
their seed, and compare its actions with the recorded ones. No node is involved.
With no command, this program's built-in strategy of the recorded name is used.

The exit code is 1 if the build differs or fails. What it prints goes to stderr.`,
		Example: `  plait plugin replay mine.rec -- ./plait-mine
  plait plugin replay gossip.rec --json`,
		Args: cobra.MinimumNArgs(1),
	}
	asJSON := addJSONFlag(cmd)
	cmd.Flags().StringVar(&plugin.User, "user", "", "`name` of the user to run it as, when run by root (default nobody)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if dash := cmd.ArgsLenAtDash(); dash == 0 || dash > 1 {
			return usageError{errors.New(`name one recording, and then "--" and the command`)}
		}
		plugin.Command = args[1:]
		outcome, err := replayFile(cmd, args[0], plugin)
		if err != nil {
			return err
		}
		if *asJSON {
			err = printJSON(cmd.OutOrStdout(), outcome)
		} else {
			table := newTextTable(cmd.OutOrStdout())
			showReplay(table, outcome)
			err = table.flush()
		}
		if err == nil && outcome.Verdict != recording.Same {
			err = fmt.Errorf("the build %s at event %d", outcome.Verdict, outcome.Events)
		}
		return err
	}
	return cmd
}

func replayFile(cmd *cobra.Command, path string, plugin host.Options) (none recording.Outcome, _ error) {
	file, err := os.Open(path)
	if err != nil {
		return none, err
	}
	defer file.Close()
	reader, err := recording.NewReader(file)
	if err != nil {
		return none, fmt.Errorf("%s: %w", path, err)
	}

	var build routing.Definition
	builtIn := strategies.BuiltIn()
	switch at := slices.IndexFunc(builtIn, func(d routing.Definition) bool { return d.Name == reader.Header.Strategy }); {
	case len(plugin.Command) > 0:
		plugin.Logger = slog.New(pluginEcho{log.New(cmd.ErrOrStderr(), "", 0)})
		program, err := host.Load(plugin)
		if err != nil {
			return none, err
		}
		defer program.Close()
		process, err := program.Start(cmd.Context())
		if err != nil {
			return none, err
		}
		defer process.Close()
		build = process.Definition()
	case at >= 0:
		build = builtIn[at]
	default:
		return none, usageError{fmt.Errorf(`%s is a recording of %.40q, which is not built in; add "--" and the plugin's command`, path, reader.Header.Strategy)}
	}

	if build.Members && !reader.Header.Members {
		printWarning(cmd, "this build asks for member events, and the recorded one got none")
	}
	outcome, err := recording.Replay(cmd.Context(), reader, build)
	if err != nil {
		return none, fmt.Errorf("%s: %w", path, err)
	}
	return outcome, nil
}

func showReplay(t *textTable, o recording.Outcome) {
	f, of := o.Finding, fmt.Sprintf("%s on %s", o.Strategy, o.Node)
	switch {
	case o.Verdict == recording.Same:
		t.row(fmt.Sprintf("ok: the same actions as %s, for %s", of, countEvents(o.Events-o.Unanswered)))
		if o.Unanswered > 0 {
			t.row(fmt.Sprintf("This build also survives the %s that the recorded one failed to answer.", countEvents(o.Unanswered)))
		}
		t.row("The recording ended because " + o.End + ".")
		return
	case o.Verdict == recording.Differs:
		t.row(fmt.Sprintf("This build first differs from %s at event %d:", of, o.Events))
	case o.Unanswered > 0:
		t.row(fmt.Sprintf("This build fails at event %d, as %s did:", o.Events, of))
	default:
		t.row(fmt.Sprintf("This build fails at event %d, which %s answered:", o.Events, of))
	}
	for i, m := range append(f.Before, f.Moment) {
		t.row(fmt.Sprint("  ", o.Events-len(f.Before)+i), fmt.Sprintf("%.3fs", m.AtMs/1000), m.Event)
	}
	t.row()
	if o.Verdict == recording.Fails {
		for line := range strings.Lines(f.Failure) {
			t.row(line)
		}
		return
	}
	if f.Agreed > 0 {
		t.row(fmt.Sprintf("From action %d on:", f.Agreed+1))
	}
	showActions(t, "recorded", f.Recorded)
	showActions(t, "this build", f.Replayed)
	if f.Reordered {
		t.row("Only the order differs. If the build is the same, it walks a map or a set without sorting it.")
	}
}

func showActions(t *textTable, side string, actions []string) {
	if len(actions) == 0 {
		actions = []string{"nothing"}
	}
	for _, action := range actions {
		t.row("  "+side, action)
		side = ""
	}
}
