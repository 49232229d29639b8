package main

import (
	"strconv"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/status"
)

func actorsCommand() *cobra.Command {
	return withListing(&cobra.Command{
		Use:     "actors",
		Short:   "List a running node's actors and their restarts",
		Example: "  plait actors\n  plait actors -c laptop --json",
	}, func(t *textTable, actors []status.Actor) {
		t.row("PATH", "KIND", "STATE", "RESTARTS", "MAILBOX", "LAST FAILURE")
		for _, a := range actors {
			state := "running"
			if !a.Running {
				state = "restarting"
			}
			t.row(a.Path, a.Kind, state, strconv.Itoa(a.Restarts), strconv.Itoa(a.Mailbox), a.Error)
		}
	})
}
