package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/status"
)

func traceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace NAME|ADDRESS",
		Short: "Show each hop on the way to a member",
		Long: `Show each hop on the way to a member, under any strategy. A hop's time is the
round trip to it: out along the path, and back by its own route. Where traffic
can leave by several paths, it follows each, and names the traffic blocks that use it.
For a host behind a router or an exit, it shows the way to that member.`,
		Example: "  plait trace office\n  plait trace office -c laptop --json",
		Args:    cobra.ExactArgs(1),
	}
	withAnswer(cmd, askByName[status.Trace](cmd), func(t *textTable, trace status.Trace) error {
		paths := trace.Paths
		if len(paths) == 0 { // from a daemon of the first release
			paths = []status.TracePath{{Strategy: trace.Strategy, Shortcut: trace.Shortcut, Hops: trace.Hops, Default: true}}
		}
		for _, path := range paths {
			t.row(fmt.Sprintf("to %s by %s%s:", trace.Destination, wayOf(path), loadOf(path, len(paths))))
			for i, hop := range path.Hops {
				if hop.Name == "" {
					t.row(strconv.Itoa(i+1), "*", "no answer")
				} else {
					t.row(strconv.Itoa(i+1), hop.Name, milliseconds(hop.RTTMs))
				}
			}
		}
		if !trace.Reached {
			return fmt.Errorf("the trace did not reach %s; \"plait why %[1]s\" finds the cause", trace.Destination)
		}
		return nil
	})
	return withJSONOnFailure(cmd, func(target string, err error) failedTrace {
		return failedTrace{status.Trace{Destination: target, Hops: []status.Hop{}, Paths: []status.TracePath{}}, err.Error()}
	})
}

// failedTrace is one that could not begin.
type failedTrace struct {
	status.Trace
	Error string `json:"error"`
}

func wayOf(path status.TracePath) (way string) {
	switch way = path.Strategy; {
	case path.Shortcut:
		way = "a shortcut"
	case path.Alternate:
		way = "an alternate of " + way
	}
	if path.Uplink != "" {
		way += " over " + path.Uplink
	}
	return way
}

// loadOf says what one of several paths carries.
func loadOf(path status.TracePath, among int) string {
	kinds := path.Carries
	if path.Default {
		kinds = append([]string{"ordinary traffic"}, kinds...)
	}
	switch {
	case among == 1:
		return ""
	case len(kinds) == 0:
		return ", in reserve"
	}
	return ", for " + strings.Join(kinds, ", ")
}
