package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core/topology"
)

var topologyFormats = map[string]func(*topology.Graph, io.Writer) error{
	"netjson": (*topology.Graph).WriteNetJSON,
	"dot":     (*topology.Graph).WriteDOT,
	"svg":     (*topology.Graph).WriteSVG,
}

func topologyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "topology",
		Short: "Write the live network as NetJSON, DOT or SVG",
		Long:  "Write the members in reach, and their links with round trips. It works under any strategy.",
		Example: `  plait topology --format svg > mesh.svg
  plait topology | plait sim -`,
		Args: cobra.NoArgs,
	}
	format := cmd.Flags().String("format", "netjson", "netjson, dot or svg")
	var write func(*topology.Graph, io.Writer) error
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if write = topologyFormats[strings.ToLower(*format)]; write == nil {
			return fmt.Errorf("--format is netjson, dot or svg, not %q", *format)
		}
		return nil
	}
	return withNode(cmd, func(node control.Client, _ []string) error {
		graph, err := askTopology(cmd, node)
		if err != nil {
			return err
		}
		return write(graph, cmd.OutOrStdout())
	})
}

func askTopology(cmd *cobra.Command, node control.Client) (*topology.Graph, error) {
	answer, err := node.Call(cmd.Context(), http.MethodGet, "topology", nil)
	if err != nil {
		return nil, err
	}
	return topology.Read("the node's topology", bytes.NewReader(answer))
}
