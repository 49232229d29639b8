package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/status"
)

func membersCommand() *cobra.Command {
	return withListing(&cobra.Command{
		Use:   "members",
		Short: "List every member that a running node knows of",
		Long: `List every member that a running node knows of, also those that have left, expired or
been revoked. A member has left once it has been out of reach for five minutes.`,
		Example: "  plait members\n  plait members -c laptop --json",
	}, showMembers)
}

func showMembers(t *textTable, members []status.Member) {
	cell := func(items ...string) string { return cmp.Or(strings.Join(items, ","), "-") }
	t.row("NAME", "STATE", "ADDRESSES", "SUBNETS", "GROUPS", "VERSION", "EXPIRES", "POLICY")
	for _, m := range members {
		state, policy := strings.ReplaceAll(string(m.State), "_", " "), "-"
		if !m.LastSeen.IsZero() {
			state += ", seen " + age(m.LastSeen) + " ago"
		}
		if m.Policy > 0 {
			policy = fmt.Sprint(m.Policy)
		}
		if m.PolicyState != status.PolicyInForce && m.PolicyState != status.PolicyOffline {
			policy += " (" + strings.ReplaceAll(string(m.PolicyState), "_", " ") + ")"
		}
		if m.Exit {
			m.Subnets = append(m.Subnets, "exit")
		}
		t.row(m.Name, state, cell(m.Addresses...), cell(m.Subnets...), cell(m.Groups...), cell(m.Version), m.Expires.Format(time.DateOnly), policy)
	}
}
