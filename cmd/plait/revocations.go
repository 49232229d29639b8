package main

import (
	"fmt"
	"io"
	"os"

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
	ask := func(node control.Client, args []string) (status.Revocations, error) {
		file, err := os.Open(args[0])
		if err != nil {
			return status.Revocations{}, err
		}
		defer file.Close()
		// Room for PEM in UTF-16. The node refuses a list that this has cut short.
		list, err := io.ReadAll(io.LimitReader(file, 4*identity.MaxRevocations))
		if err != nil {
			return status.Revocations{}, err
		}
		return control.Post[status.Revocations](load.Context(), node, "revocations", list)
	}
	group := &cobra.Command{Use: "revocations", Short: "Cut revoked nodes off", Example: example}
	group.AddCommand(withAnswer(load, ask, func(t *textTable, list status.Revocations) error {
		t.row(fmt.Sprintf("List %d is in force. Nodes revoked: %d.", list.Number, list.Nodes))
		return nil
	}))
	return group
}
