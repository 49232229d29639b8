package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/demo"
	"github.com/plait-mesh/plait/strategies"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a small mesh on this machine, and put it through its paces",
		Long: `Run six nodes on loopback, send a file through two relays, cut a link that is in
use, and change the routing strategy under traffic. It needs no root and no
set-up, and leaves nothing behind.`,
		Example: "  plait demo\n  plait demo --strategy swap --stay",
		Args:    cobra.NoArgs,
	}
	var names []string
	for _, definition := range strategies.BuiltIn() {
		names = append(names, definition.Name)
	}
	strategy := cmd.Flags().String("strategy", names[0], "the `name` of the strategy to start with: "+strings.Join(names, ", "))
	stay := cmd.Flags().Bool("stay", false, "keep the mesh up afterwards, and serve its live page")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		first := slices.Index(names, strings.ToLower(*strategy))
		if first < 0 {
			return usageError{fmt.Errorf("no strategy is called %q; choose from %s", *strategy, strings.Join(names, ", "))}
		}
		return demo.Run(cmd.Context(), cmd.OutOrStdout(), demo.Options{
			Strategies: strategies.BuiltIn(),
			First:      names[first],
			Second:     names[(first+1)%len(names)],
			Stay:       *stay,
			Version:    version(),
		})
	}
	return cmd
}
