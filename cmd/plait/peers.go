package main

import (
	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/status"
)

func peersCommand() *cobra.Command {
	return withListing(&cobra.Command{
		Use:     "peers",
		Short:   "List a running node's links",
		Example: "  plait peers\n  plait peers -c laptop --json",
	}, func(t *textTable, peers []status.Peer) {
		t.row("NAME", "STATE", "FOR", "ADDRESS", "CARRIER", "RTT", "RECEIVED", "SENT", "ERROR")
		for _, p := range peers {
			carrier, rtt := string(p.Carrier), milliseconds(p.RTTMs)
			if p.State != status.Up {
				carrier, rtt = "-", "-"
			}
			t.row(p.Name, string(p.State), age(p.Since), p.Address, carrier, rtt, byteSize(p.RxBytes), byteSize(p.TxBytes), p.Error)
		}
	})
}
