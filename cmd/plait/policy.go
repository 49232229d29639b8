package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core/status"
)

func policyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "policy",
		Short: "Set strategy, firewall and traffic for the whole network",
		Long: `A policy is one file that the CA signs. Any one node takes it and spreads it, and
every node adds it to its own config.`,
		Example: "  plait policy apply policy.hcl --dir ca -c /etc/plait\n  plait policy status -c /etc/plait",
	}
	cmd.AddCommand(policyCheckCommand(), policyApplyCommand(), policyRollbackCommand(), policyStatusCommand(), policyShowCommand())
	return cmd
}

func askPolicy(cmd *cobra.Command, node control.Client) (status.Policy, error) {
	return control.Get[status.Policy](cmd.Context(), node, "policy")
}

func policyStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show which nodes have the policy",
		Long: `Show where each member stands with the policy of a running node. The exit code is 1
if a member in reach could not take all of it.`,
		Example: "  plait policy status\n  plait policy status -c laptop --json",
		Args:    cobra.NoArgs,
	}
	return withAnswer(cmd, func(node control.Client, _ []string) (status.Policy, error) { return askPolicy(cmd, node) }, func(t *textTable, p status.Policy) error {
		if p.Number == 0 {
			t.row(`This node has no policy. "plait policy apply" sets one.`)
			return nil
		}
		showSpread(t, p)
		return verdictOn(p, status.PolicyFailed)
	})
}

func policyShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show",
		Short:   "Print the text of a running node's policy",
		Example: "  plait policy show > policy.hcl",
		Args:    cobra.NoArgs,
	}
	asJSON := addJSONFlag(cmd)
	return withNode(cmd, func(node control.Client, _ []string) error {
		p, err := askPolicy(cmd, node)
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(cmd.OutOrStdout(), p)
		case p.Number == 0:
			return errors.New(`this node has no policy; "plait policy apply" sets one`)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), p.Text)
		return err
	})
}

var policyAdvice = map[status.PolicyState]string{
	status.PolicyDeclined: "its config has policy { accept = false }",
	status.PolicyOffline:  "it takes the policy when it is back",
	status.PolicyTooOld:   "it cannot enforce a policy; upgrade it",
}

func showSpread(t *textTable, p status.Policy) {
	t.row("NAME", "STATE", "POLICY", "VERSION", "NOTE")
	for _, m := range p.Members {
		number, notes := "-", []string{}
		if m.Number != 0 {
			number = fmt.Sprint(m.Number)
		}
		if note := cmp.Or(policyAdvice[m.State], m.Failure); note != "" {
			notes = append(notes, note)
		}
		if len(m.Overrides) > 0 {
			notes = append(notes, "overrides "+strings.Join(m.Overrides, ", "))
		}
		t.row(m.Name, strings.ReplaceAll(string(m.State), "_", " "), number, cmp.Or(m.Version, "-"), strings.Join(notes, "; "))
	}
	t.row(fmt.Sprintf("Policy %d, signed at %s, is in force on %d of %d members.", p.Number, p.Issued.Format(time.RFC3339), len(membersIn(p, status.PolicyInForce)), len(p.Members)))
}

func membersIn(p status.Policy, state status.PolicyState) (names []string) {
	for _, m := range p.Members {
		if m.State == state {
			names = append(names, m.Name)
		}
	}
	return names
}

// verdictOn fails if any member is in one of these states.
func verdictOn(p status.Policy, bad ...status.PolicyState) error {
	var faults []string
	for _, state := range bad {
		if names := membersIn(p, state); len(names) > 0 {
			faults = append(faults, fmt.Sprintf("%s on %s", state, strings.Join(names, ", ")))
		}
	}
	if len(faults) > 0 {
		return fmt.Errorf("policy %d: %s", p.Number, strings.Join(faults, "; "))
	}
	return nil
}
