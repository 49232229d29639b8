package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/transport/identity"
)

const movePoll = 200 * time.Millisecond

// moveStatus is the JSON of "ca move" and its steps.
type moveStatus struct {
	Step    string          `json:"step"`
	From    string          `json:"from"`
	To      string          `json:"to"`
	Waiting []cadir.Laggard `json:"waiting"`
}

var moveSteps = map[cadir.Step]struct{ name, short, done string }{
	cadir.NoMove:   {"none", "", ""},
	cadir.Started:  {"start", "Make the new CA, and have every node trust it too", "trusts both CAs. Next: plait ca move renew"},
	cadir.Switched: {"renew", "Give every node a certificate from the new CA", "has a certificate from the new CA. Next: plait ca move finish"},
	cadir.Finished: {"finish", "Have every node drop the old CA", "trusts only the new CA. Back its folder up."},
}

func caMoveCommand(dir *string) *cobra.Command {
	group := &cobra.Command{
		Use:   "move",
		Short: "Move a running network to a new CA",
		Long: `Move a running network to a new CA, in the same folder, with no packet lost. It
needs a running authority. Each step starts once every node has taken the one
before, and ends once every node has taken it too. A step can be run again.`,
		Example: "  plait ca move start\n  plait ca move renew\n  plait ca move finish",
	}
	status := &cobra.Command{Use: "status", Short: "Show the step, and the nodes that it waits for", Example: "  plait ca move status", Args: cobra.NoArgs}
	asJSON := addJSONFlag(status)
	status.RunE = func(cmd *cobra.Command, _ []string) error {
		move, waiting, err := moveProgress(cadir.At(*dir, nil), nil)
		if err != nil {
			return err
		}
		return printMove(cmd, *asJSON, move, waiting, nil)
	}
	group.AddCommand(moveStepCommand(dir, cadir.Started), moveStepCommand(dir, cadir.Switched), moveStepCommand(dir, cadir.Finished), status)
	return group
}

func moveStepCommand(dir *string, step cadir.Step) *cobra.Command {
	name := moveSteps[step].name
	cmd := &cobra.Command{Use: name, Short: moveSteps[step].short, Example: "  plait ca move " + name + " --skip printer", Args: cobra.NoArgs}
	var skip []string
	var out string
	timeout, asJSON := validity(time.Hour), addJSONFlag(cmd)
	cmd.Flags().Var(&timeout, "timeout", "how long to wait for the nodes")
	cmd.Flags().Var(listFlag(&skip, identity.ParseName), "skip", "a `node` not to wait for, whose files you copy by hand (repeatable)")
	if step == cadir.Switched {
		cmd.Flags().StringVar(&out, "out", "", "also write each node.crt to `folder`/NAME")
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		folder := caFolder(cmd, *dir)
		if _, _, err := folder.Key(); err != nil {
			return err
		}
		if !folder.Served() {
			return fmt.Errorf(`no authority has run on %s; add an "authority" block to a node's config, or move by hand with "plait ca init --from"`, *dir)
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), time.Duration(timeout))
		defer cancel()
		move, waiting, err := moveProgress(folder, skip)
		if err == nil && step > cadir.Started && move.Step == step-1 {
			move, waiting, err = awaitNodes(ctx, cmd, folder, skip)
			if err == nil && len(waiting) > 0 {
				_ = printMove(cmd, *asJSON, move, waiting, skip)
				return errors.New("nothing was changed, as not every node is ready; run this again, or leave nodes behind with --skip")
			}
		}
		if err == nil {
			err = folder.Advance(step, out)
		}
		if err == nil {
			move, waiting, err = awaitNodes(ctx, cmd, folder, skip)
		}
		if err == nil {
			err = printMove(cmd, *asJSON, move, waiting, skip)
		}
		if err == nil && len(waiting) > 0 {
			err = errors.New("not every node has taken this step; the authority keeps trying, so see that it runs, and run this again")
		}
		return err
	}
	return cmd
}

func moveProgress(folder *cadir.Folder, skip []string) (cadir.Move, []cadir.Laggard, error) {
	state, err := folder.State()
	if err != nil || state.Move.Step == cadir.NoMove {
		return state.Move, nil, err
	}
	progress, err := folder.Progress()
	waiting := slices.DeleteFunc(state.Laggards(progress, time.Now()), func(l cadir.Laggard) bool { return slices.Contains(skip, l.Name) })
	return state.Move, waiting, err
}

// awaitNodes returns when no node lags, or when ctx ends.
func awaitNodes(ctx context.Context, cmd *cobra.Command, folder *cadir.Folder, skip []string) (cadir.Move, []cadir.Laggard, error) {
	var told []cadir.Laggard
	for tellAt := time.Now().Add(3 * time.Second); ; {
		move, waiting, err := moveProgress(folder, skip)
		if err != nil || len(waiting) == 0 || ctx.Err() != nil {
			return move, waiting, err
		}
		if time.Now().After(tellAt) && !slices.Equal(told, waiting) {
			told, tellAt = waiting, time.Now().Add(3*time.Second)
			fmt.Fprint(cmd.ErrOrStderr(), describeLaggards(waiting))
		}
		time.Sleep(movePoll)
	}
}

func describeLaggards(laggards []cadir.Laggard) string {
	var text strings.Builder
	for _, l := range laggards {
		fmt.Fprintf(&text, "Waiting for %s, which %s.\n", l.Name, l.Why)
	}
	return text.String()
}

func printMove(cmd *cobra.Command, asJSON bool, move cadir.Move, waiting []cadir.Laggard, skipped []string) error {
	step := moveSteps[move.Step]
	result := moveStatus{Step: step.name, Waiting: append([]cadir.Laggard{}, waiting...)}
	var text string
	switch {
	case move.Step == cadir.NoMove:
		text = "No move has been started.\n"
	case len(waiting) > 0:
		text = describeLaggards(waiting)
	case len(skipped) > 0:
		text = fmt.Sprintf("Every node but %s %s\n", strings.Join(skipped, ", "), step.done)
	default:
		text = fmt.Sprintf("Every node %s\n", step.done)
	}
	if move.Step != cadir.NoMove {
		result.From, result.To = move.From.Issuers()[0], move.To.Issuers()[0]
		text = fmt.Sprintf("The move from CA %s to %s is at its step %q.\n%s", result.From, result.To, result.Step, text)
	}
	return printResult(cmd, asJSON, result, "%s", text)
}
