package main

import (
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/transport/identity"
)

func keygenCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:   "keygen",
		Short: "Make a node's key on the node itself",
		Long: `Make node.key and node.pub. Only node.pub goes to the CA, so the key never leaves
this machine. An existing key is never overwritten.`,
		Example: `  plait keygen --out /etc/plait
  plait ca issue db --out db --public-key node.pub   # where the CA is`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := cadir.Keygen(out); err != nil {
				return err
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "Made %s.\nTake %s to the CA, and there: plait ca issue NAME --public-key %s\n",
				filepath.Join(out, identity.KeyFile), filepath.Join(out, cadir.PublicKeyFile), cadir.PublicKeyFile)
			return err
		},
	}
	cmd.Flags().StringVar(&out, "out", ".", "the node's `folder`")
	return cmd
}
