package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

func revocationsCommand() *cobra.Command {
	const example = "  plait ca revoke laptop --dir ca\n  plait revocations load ca/revoked.crl -c /etc/plait"
	load := &cobra.Command{
		Use:   "load FILE",
		Short: "Give a revocation list to a running node",
		Long: `Give a revocation list to any one running node. It spreads to every member, and
to those that are offline when they return.`,
		Example: example,
		Args:    cobra.ExactArgs(1),
	}
	ask := func(node control.Client, args []string) (status.Loaded, error) {
		file, err := os.Open(args[0])
		if err != nil {
			return status.Loaded{}, err
		}
		defer file.Close()
		// Room for PEM in UTF-16. The node refuses a list that this has cut short.
		list, err := io.ReadAll(io.LimitReader(file, 4*identity.MaxRevocations))
		if err != nil {
			return status.Loaded{}, err
		}
		loaded, err := control.Post[status.Loaded](load.Context(), node, "revocations", list)
		var lacks []string
		for _, node := range loaded.Lacks {
			lacks = append(lacks, nodeLabel(node.Name, node.ID))
		}
		if len(lacks) > 0 {
			printWarning(load, `this list lacks %s, revoked earlier and still revoked here; if the CA was restored from a backup, run "plait ca recover"`, strings.Join(lacks, ", "))
		}
		loaded.Lacks = append([]status.Revoked{}, loaded.Lacks...) // a node of the first release does not say
		return loaded, err
	}
	group := &cobra.Command{Use: "revocations", Short: "Cut revoked nodes off", Example: example}
	group.AddCommand(withAnswer(load, ask, func(t *textTable, list status.Loaded) error {
		t.row(fmt.Sprintf("List %d is in force. Nodes revoked: %d.", list.Number, list.Nodes))
		return nil
	}), revocationsListCommand())
	return group
}

func revocationsListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the nodes that a running node holds to be revoked",
		Long: `List the nodes that a running node holds to be revoked, each with the latest list
that names it. A list has only ids, so a node that this one has never met has no name.`,
		Example: "  plait revocations list\n  plait revocations list -c laptop --json",
		Args:    cobra.NoArgs,
	}
	ask := func(node control.Client, _ []string) ([]status.Revoked, error) {
		return control.Get[[]status.Revoked](cmd.Context(), node, "revoked")
	}
	return withAnswer(cmd, ask, func(t *textTable, nodes []status.Revoked) error {
		t.row("NAME", "ID", "CA", "LIST")
		for _, node := range nodes {
			t.row(cmp.Or(node.Name, "-"), fmt.Sprint(node.ID), node.CA, fmt.Sprint(node.List))
		}
		return nil
	})
}
