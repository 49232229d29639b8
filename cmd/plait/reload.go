package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/status"
)

func reloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Have a running node read its config again",
		Long: `Have a running node read its config again, and print what changed. If any part
of the new config fails, none of it applies. SIGHUP does the same.`,
		Example: "  plait reload\n  plait reload -c laptop --dry-run",
		Args:    cobra.NoArgs,
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "print the plan, and apply nothing")
	ask := func(node control.Client, _ []string) (status.Reload, error) {
		if c, err := config.Load(findConfig(cmd.Flag("config").Value.String())); err == nil && !cmd.Flags().Changed("socket") {
			warnOfSandbox(cmd, c)
		}
		if _, err := os.Stat(node.Socket); errors.Is(err, fs.ErrNotExist) && !cmd.Flags().Changed("socket") {
			return status.Reload{}, fmt.Errorf(`no node is running at %s; start it with "plait run", or if you have edited admin.socket or state_dir, name the old socket with --socket`, node.Socket)
		}
		return control.Post[status.Reload](cmd.Context(), node, fmt.Sprint("reload?dry_run=", *dryRun), nil)
	}
	return withAnswer(cmd, ask, func(t *textTable, outcome status.Reload) error {
		for _, change := range outcome.Changes {
			t.row(change)
		}
		switch {
		case len(outcome.Changes) == 0:
			t.row(fmt.Sprintf("Nothing has changed. Generation %d runs on.", outcome.Generation))
		case *dryRun:
			t.row(fmt.Sprintf("This was a dry run. Generation %d runs on.", outcome.Generation))
		default:
			t.row(fmt.Sprintf("Generation %d is running.", outcome.Generation))
		}
		return nil
	})
}
