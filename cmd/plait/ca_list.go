package main

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/transport/identity"
)

// listedNode is one row of "ca list".
type listedNode struct {
	Name      string    `json:"name"`
	ID        uint32    `json:"id"`
	Addresses []string  `json:"addresses"`
	Subnets   []string  `json:"subnets"`
	Exit      bool      `json:"exit"`
	Groups    []string  `json:"groups"`
	Expires   time.Time `json:"expires"`
	State     string    `json:"state"`
	AutoRenew bool      `json:"auto_renew"`
	// Pending says why the node is not known to have all that the CA has signed for it.
	Pending string `json:"pending,omitempty"`
}

func listNode(c *identity.Certificate, state string) listedNode {
	return listedNode{
		Name: c.Name, ID: c.ID, Addresses: spellAll(c.Addresses), Subnets: spellAll(c.Subnets), Exit: c.Exit,
		Groups: append([]string{}, c.Groups...), Expires: c.NotAfter, State: state, AutoRenew: c.Renewal == identity.AutoRenew,
	}
}

// listNodes has one row for a node whose key was replaced.
func listNodes(state cadir.State, pending []cadir.Laggard) []listedNode {
	nodes := []listedNode{}
	rows := map[string]int{}
	for _, entry := range state.Register.Entries {
		node := listNode(entry.Certificate, entryState(entry, state.CA, time.Now()))
		if i := slices.IndexFunc(pending, func(l cadir.Laggard) bool { return l.Name == node.Name }); i >= 0 {
			node.Pending = pending[i].Why
		}
		if i, known := rows[node.Name]; known && nodes[i].State == "revoked" && slices.Equal(nodes[i].Addresses, node.Addresses) {
			nodes[i] = node
			continue
		}
		rows[node.Name], nodes = len(nodes), append(nodes, node)
	}
	return nodes
}

func caListCommand(dir *string) *cobra.Command {
	var asJSON *bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the nodes that the CA knows",
		Long: `List the nodes that the CA knows. A node's state is valid, expiring (within 30
days), expired, revoked, or inherited (from an earlier CA, and not yet renewed).
Where an authority runs, it also names the nodes that have yet to get a change.`,
		Example: `  plait ca list
  plait ca list --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			folder := cadir.At(*dir, nil)
			state, err := folder.State()
			if err != nil {
				return err
			}
			warnOfRegister(cmd, *dir, state.CA, state.Register)
			var pending []cadir.Laggard
			if progress, err := folder.Progress(); err != nil {
				printWarning(cmd, "%v", err)
			} else if folder.Served() {
				pending = state.Laggards(progress, time.Now())
			}
			nodes := listNodes(state, pending)
			if *asJSON {
				return printJSON(cmd.OutOrStdout(), nodes)
			}
			cell := func(items []string) string { return cmp.Or(strings.Join(items, ","), "-") }
			table := newTextTable(cmd.OutOrStdout())
			table.row("NAME", "ID", "ADDRESSES", "SUBNETS", "GROUPS", "EXPIRES", "STATE")
			for _, n := range nodes {
				if n.Exit {
					n.Subnets = append(n.Subnets, "exit")
				}
				table.row(n.Name, fmt.Sprint(n.ID), cell(n.Addresses), cell(n.Subnets), cell(n.Groups), n.Expires.Format(time.DateOnly), n.State)
			}
			for _, l := range pending {
				table.row("Pending: " + l.Name + " " + l.Why + ".")
			}
			return table.flush()
		},
	}
	asJSON = addJSONFlag(cmd)
	return cmd
}

// warnOfRegister points out what a restore from a backup may have left.
func warnOfRegister(cmd *cobra.Command, dir string, trust *identity.Trust, register identity.Register) {
	if names := cadir.Unlisted(trust, register, cadir.ReadRevocations(dir, trust)); len(names) > 0 {
		printWarning(cmd, "%s is missing, or lacks %s; write it anew with \"plait ca revoke %s\", and load it",
			filepath.Join(dir, cadir.RevocationsFile), strings.Join(names, ", "), shellWords(names[0], "--dir", dir))
	}
	for _, conflict := range register.Conflicts() {
		printWarning(cmd, "%s", conflict)
	}
}

func entryState(entry identity.Entry, trust *identity.Trust, now time.Time) string {
	switch {
	case !entry.Revoked.IsZero():
		return "revoked"
	case !slices.Contains(trust.Issuers(), entry.Certificate.Issuer):
		return "inherited"
	}
	return validState(entry.Certificate, now)
}

func validState(c *identity.Certificate, now time.Time) string {
	switch {
	case now.After(c.NotAfter):
		return "expired"
	case c.NotAfter.Sub(now) < c.Notice():
		return "expiring"
	}
	return "valid"
}
