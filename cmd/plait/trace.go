package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/status"
)

func traceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace NAME",
		Short: "Show each hop on the way to a member",
		Long: `Show each hop on the way to a member, under any strategy. A hop's time is the
round trip to it: out along the path, and back by its own route.`,
		Example: "  plait trace office\n  plait trace office -c laptop --json",
		Args:    cobra.ExactArgs(1),
	}
	return withAnswer(cmd, askByName[status.Trace](cmd), func(t *textTable, trace status.Trace) error {
		way := trace.Strategy
		if trace.Shortcut {
			way = "a shortcut"
		}
		t.row(fmt.Sprintf("to %s by %s:", trace.Destination, way))
		for i, hop := range trace.Hops {
			if hop.Name == "" {
				t.row(strconv.Itoa(i+1), "*", "no answer")
			} else {
				t.row(strconv.Itoa(i+1), hop.Name, milliseconds(hop.RTTMs))
			}
		}
		if !trace.Reached {
			return fmt.Errorf("the trace did not reach %s; run \"plait peers\" on the last node that answered", trace.Destination)
		}
		return nil
	})
}
