package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/status"
)

func routesCommand() *cobra.Command {
	return withListing(&cobra.Command{
		Use:   "routes",
		Short: "List the route that traffic takes to each member",
		Long: `List the route that traffic takes to each member. Strategies that route on
demand, such as tcup and swap, have a route only while it is in use.`,
		Example: "  plait routes\n  plait routes -c laptop --json",
	}, func(t *textTable, routes []status.Route) {
		t.row("DESTINATION", "VIA", "STRATEGY", "SHORTCUT", "ALTERNATES")
		for _, r := range routes {
			shortcut := "no"
			if r.Shortcut {
				shortcut = "yes"
			}
			t.row(r.Destination, r.Via, r.Strategy, shortcut, strings.Join(r.Alternates.List(), ", "))
		}
	})
}
