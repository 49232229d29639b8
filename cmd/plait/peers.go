package main

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/status"
)

func peersCommand() *cobra.Command {
	return withListing(&cobra.Command{
		Use:     "peers",
		Short:   "List a running node's links",
		Example: "  plait peers\n  plait peers -c laptop --json",
	}, showPeers)
}

func showPeers(t *textTable, peers []status.Peer) {
	t.row("NAME", "STATE", "FOR", "ADDRESS", "CARRIER", "RTT", "RECEIVED", "SENT", "LOSS OUT/IN", "COST", "NOTE", "ERROR")
	for _, p := range peers {
		carrier, rtt, cost := string(p.Carrier), milliseconds(p.RTTMs), milliseconds(p.CostMs)
		loss := percent(p.LossOut) + "/" + percent(p.LossIn)
		if p.State != status.Up {
			carrier, rtt = "-", "-"
		}
		if p.State != status.Up || p.CostMs == 0 { // a daemon of the first release measures neither
			loss, cost = "-", "-"
		}
		t.row(p.Name, string(p.State), age(p.Since), p.Address, carrier, rtt, byteSize(p.RxBytes), byteSize(p.TxBytes), loss, cost, linkNote(p), p.Error)
		showPaths(t, p)
	}
}

// showPaths adds a row for each path of a link that crosses uplinks.
func showPaths(t *textTable, p status.Peer) {
	if p.Paths == nil || len(*p.Paths) == 1 && (*p.Paths)[0].Name() == "" {
		return
	}
	for _, path := range *p.Paths {
		t.row("  by "+cmp.Or(path.Name(), path.Local), string(path.State), "", path.Address, string(path.Carrier), milliseconds(path.RTTMs),
			byteSize(path.RxBytes), byteSize(path.TxBytes), percent(path.LossOut)+"/"+percent(path.LossIn), "", "", "")
	}
}

// percent spells a share to a tenth of a percent.
func percent(share float64) string { return fmt.Sprintf("%g%%", math.Round(share*1000)/10) }

// linkNote says whether a link has stopped answering, and why it is avoided.
func linkNote(p status.Peer) string {
	var notes []string
	if p.Suspect && p.Avoided != status.AvoidedSuspect {
		notes = append(notes, "suspect")
	}
	if p.Avoided != "" {
		notes = append(notes, "avoided: "+string(p.Avoided))
	}
	return strings.Join(notes, ", ")
}
