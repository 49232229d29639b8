package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core/status"
)

// pings is the outcome of "plait ping".
type pings struct {
	Destination string    `json:"destination"`
	Sent        int       `json:"sent"`
	Lost        int       `json:"lost"`
	RTTMs       []float64 `json:"rtt_ms"`
	// Error is why the command failed, if it did.
	Error string `json:"error,omitempty"`
}

func pingCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ping NAME|ADDRESS",
		Short: "Measure the round trip to a member",
		Long: `Measure the round trip to a member, inside the two nodes' session. It needs no
device at either end, and no firewall applies. It fails if nothing came back.
For a host behind a router or an exit, it measures the way to that member.`,
		Example: "  plait ping office\n  plait ping office --count 20 --interval 100ms",
		Args:    cobra.ExactArgs(1),
	}
	count := cmd.Flags().IntP("count", "n", 4, "how many pings to send")
	interval := cmd.Flags().DurationP("interval", "i", 250*time.Millisecond, "the pause between them")
	asJSON := addJSONFlag(cmd)
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if *count < 1 || *interval < 0 {
			return usageError{errors.New("--count must be at least 1, and --interval not negative")}
		}
		return nil
	}
	withNode(cmd, func(node control.Client, args []string) error {
		lines := cmd.OutOrStdout()
		if *asJSON {
			lines = io.Discard
		}
		result, err := ping(cmd.Context(), func() (status.Hop, error) { return askByName[status.Hop](cmd)(node, args) }, *count, *interval, lines)
		if result.Destination = args[0]; err != nil {
			result.Error = err.Error()
		}
		if *asJSON {
			return errors.Join(printJSON(cmd.OutOrStdout(), result), err)
		}
		return err
	})
	return withJSONOnFailure(cmd, func(target string, err error) pings {
		return pings{Destination: target, RTTMs: []float64{}, Error: err.Error()}
	})
}

func ping(ctx context.Context, once func() (status.Hop, error), count int, interval time.Duration, lines io.Writer) (pings, error) {
	result := pings{RTTMs: []float64{}}
	for result.Sent < count && ctx.Err() == nil {
		hop, err := once()
		if err != nil && ctx.Err() == nil {
			return result, err
		}
		if err != nil {
			break
		}
		if result.Sent++; hop.Name == "" {
			result.Lost++
			fmt.Fprintln(lines, "no answer")
		} else {
			result.RTTMs = append(result.RTTMs, hop.RTTMs)
			fmt.Fprintf(lines, "answer from %s in %s\n", hop.Name, milliseconds(hop.RTTMs))
		}
		if result.Sent < count {
			select {
			case <-time.After(interval):
			case <-ctx.Done():
			}
		}
	}
	fmt.Fprintf(lines, "%d sent, %d lost\n", result.Sent, result.Lost)
	if result.Lost == result.Sent {
		return result, errors.New("nothing came back; \"plait why\" finds where frames stop")
	}
	return result, nil
}
