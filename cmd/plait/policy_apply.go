package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/cadir"
)

func policyApplyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply FILE",
		Short: "Sign a policy, and put it in force everywhere",
		Long: `Check a policy, sign it, hand it to one running node, and show it spread. The exit
code is 1 if a member in reach fails to take it.

--dry-run signs nothing. It prints the difference from the policy in force, and
simulates a new strategy beside the present one on the live topology.`,
		Example: "  plait policy apply policy.hcl --dir ca -c /etc/plait --dry-run\n  plait policy apply policy.hcl --dir ca -c /etc/plait",
		Args:    cobra.ExactArgs(1),
	}
	return withPolicy(cmd, func(args []string, dir string, _ status.Policy) (*checkedPolicy, error) {
		return readPolicy(cmd, args[0], dir)
	})
}

func policyRollbackCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rollback",
		Short: "Put the previous policy in force again",
		Long: `Sign the text that was in force before the present one, under a new number, and apply
it. Before the first policy, that text is empty. A second rollback undoes the first.`,
		Example: "  plait policy rollback --dir ca -c /etc/plait",
		Args:    cobra.NoArgs,
	}
	return withPolicy(cmd, func(_ []string, dir string, present status.Policy) (*checkedPolicy, error) {
		if present.Number == 0 {
			return nil, errors.New("this node has no policy, so there is none to go back from")
		}
		previous, err := cadir.PreviousPolicy(dir, []byte(present.Text), present.Replaces)
		if err != nil {
			return nil, err
		}
		if previous == nil {
			return checkPolicy(cmd, "the empty policy", nil, dir)
		}
		return checkPolicy(cmd, cadir.PolicyPath(dir, previous.Number), previous.Text, dir)
	})
}

// withPolicy makes cmd one that applies the policy which it chooses.
func withPolicy(cmd *cobra.Command, choose func(args []string, dir string, present status.Policy) (*checkedPolicy, error)) *cobra.Command {
	dir, asJSON := addCADirFlag(cmd), addJSONFlag(cmd)
	dryRun := cmd.Flags().Bool("dry-run", false, "print what would change, and sign nothing")
	wait := cmd.Flags().Duration("wait", 20*time.Second, "longest `time` to wait for the members in reach")
	return withNode(cmd, func(node control.Client, args []string) error {
		present, err := askPolicy(cmd, node)
		if err != nil {
			return err
		}
		next, err := choose(args, *dir, present)
		if err != nil {
			return err
		}
		if *dryRun {
			return previewPolicy(cmd, node, present, next, *asJSON)
		}
		if present.Untrusted {
			present.Number = 0 // a CA that was dropped may have used the numbers up
		}
		signed, err := caFolder(cmd, *dir).SignPolicy(next.text, present.Number, time.Now())
		if err != nil {
			return err
		}
		spread, err := control.Post[status.Policy](cmd.Context(), node, "policy", signed.Raw)
		if err == nil {
			spread, err = awaitSpread(cmd, node, spread, *wait)
		}
		if err != nil {
			return err
		}
		if spread.Number != signed.Number {
			return fmt.Errorf("policy %d has replaced this one, %d, meanwhile", spread.Number, signed.Number)
		}
		addUnmet(&spread, next)
		verdict := verdictOn(spread, status.PolicyFailed, status.PolicyPending)
		if *asJSON {
			return cmp.Or(printJSON(cmd.OutOrStdout(), spread), verdict)
		}
		table := newTextTable(cmd.OutOrStdout())
		showSpread(table, spread)
		return cmp.Or(table.flush(), verdict)
	})
}

// awaitSpread returns when no member in reach is pending, or the time is up.
func awaitSpread(cmd *cobra.Command, node control.Client, p status.Policy, limit time.Duration) (_ status.Policy, err error) {
	began, told := time.Now(), time.Now()
	for err == nil && len(membersIn(p, status.PolicyPending)) > 0 && time.Since(began) < limit {
		if time.Since(told) > time.Second {
			told = time.Now()
			fmt.Fprintf(cmd.ErrOrStderr(), "policy %d: members yet to answer: %d\n", p.Number, len(membersIn(p, status.PolicyPending)))
		}
		time.Sleep(50 * time.Millisecond)
		p, err = askPolicy(cmd, node)
	}
	return p, err
}

// addUnmet lists the CA's nodes that the running node has never met.
func addUnmet(p *status.Policy, checked *checkedPolicy) {
	for _, c := range checked.members {
		if c.NotAfter.After(time.Now()) && !slices.ContainsFunc(p.Members, func(m status.PolicyMember) bool { return m.Name == c.Name }) {
			p.Members = append(p.Members, status.PolicyMember{Name: c.Name, State: status.PolicyOffline, Overrides: []string{}})
		}
	}
	slices.SortFunc(p.Members, func(a, b status.PolicyMember) int { return strings.Compare(a.Name, b.Name) })
}
