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
	Groups    []string  `json:"groups"`
	Expires   time.Time `json:"expires"`
	State     string    `json:"state"`
}

func caListCommand(dir *string) *cobra.Command {
	var asJSON *bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the nodes that the CA knows",
		Long: `List the nodes that the CA knows. A node's state is valid, expiring (within 30
days), expired, revoked, or inherited (from an earlier CA, and not yet renewed).`,
		Example: `  plait ca list
  plait ca list --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			trust, register, err := cadir.Read(*dir)
			if err != nil {
				return err
			}
			warnOfRegister(cmd, *dir, trust, register)
			nodes := []listedNode{}
			for _, entry := range register.Entries {
				c := entry.Certificate
				nodes = append(nodes, listedNode{
					Name: c.Name, ID: c.ID, Addresses: spellAll(c.Addresses), Subnets: spellAll(c.Subnets),
					Groups: append([]string{}, c.Groups...), Expires: c.NotAfter, State: entryState(entry, trust, time.Now()),
				})
			}
			if *asJSON {
				return printJSON(cmd.OutOrStdout(), nodes)
			}
			cell := func(items []string) string { return cmp.Or(strings.Join(items, ","), "-") }
			table := newTextTable(cmd.OutOrStdout())
			table.row("NAME", "ID", "ADDRESSES", "SUBNETS", "GROUPS", "EXPIRES", "STATE")
			for _, n := range nodes {
				table.row(n.Name, fmt.Sprint(n.ID), cell(n.Addresses), cell(n.Subnets), cell(n.Groups), n.Expires.Format(time.DateOnly), n.State)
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
	switch c := entry.Certificate; {
	case !entry.Revoked.IsZero():
		return "revoked"
	case !slices.Contains(trust.Issuers(), c.Issuer):
		return "inherited"
	case now.After(c.NotAfter):
		return "expired"
	case c.NotAfter.Sub(now) < identity.ExpiryNotice:
		return "expiring"
	}
	return "valid"
}
