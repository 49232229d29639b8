package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core/status"
)

func wireguardCommand() *cobra.Command {
	group := &cobra.Command{
		Use:   "wireguard",
		Short: "Let phones and other machines in through their WireGuard app",
		Long: `Manage the clients of a running node that has a wireguard block. That node is
their gateway to the mesh, and can read their traffic.`,
		Example: "  plait wireguard add phone -c /etc/plait",
	}
	group.AddCommand(wireguardAddCommand(), wireguardRemoveCommand(), wireguardListCommand())
	return group
}

func wireguardRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remove NAME",
		Short:   "Cut a WireGuard client off, at once and for good",
		Example: "  plait wireguard remove phone",
		Args:    cobra.ExactArgs(1),
	}
	ask := func(node control.Client, args []string) (status.WireGuardClient, error) {
		return control.Post[status.WireGuardClient](cmd.Context(), node, "wireguard/remove", []byte(args[0]))
	}
	return withAnswer(cmd, ask, func(t *textTable, c status.WireGuardClient) error {
		t.row(fmt.Sprintf("Removed %s (%s).", c.Name, commaList(c.Addresses)))
		return nil
	})
}

func wireguardListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List a gateway's WireGuard clients",
		Example: "  plait wireguard list\n  plait wireguard list -c office --json",
		Args:    cobra.NoArgs,
	}
	ask := func(node control.Client, _ []string) ([]status.WireGuardClient, error) {
		return control.Get[[]status.WireGuardClient](cmd.Context(), node, "wireguard")
	}
	return withAnswer(cmd, ask, func(t *textTable, clients []status.WireGuardClient) error {
		t.row("NAME", "ADDRESSES", "ENDPOINT", "HANDSHAKE", "RECEIVED", "SENT")
		for _, c := range clients {
			endpoint, handshake := "-", "none"
			if c.Endpoint.IsValid() {
				endpoint = c.Endpoint.String()
			}
			if !c.Served {
				handshake = "not served"
			} else if c.LastHandshake != nil {
				handshake = age(*c.LastHandshake) + " ago"
			}
			t.row(c.Name, commaList(c.Addresses), endpoint, handshake, byteSize(c.ReceivedBytes), byteSize(c.SentBytes))
		}
		return nil
	})
}

func commaList[T fmt.Stringer](values []T) string { return strings.Join(spellAll(values), ", ") }
