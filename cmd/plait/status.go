package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/status"
)

func statusCommand() *cobra.Command {
	return withListing(&cobra.Command{
		Use:     "status",
		Short:   "Show a running node's state and warnings",
		Example: "  plait status\n  plait status -c laptop --json",
	}, showStatus)
}

func showStatus(t *textTable, s status.Node) {
	list := func(name string, words []string) { t.row(name, cmp.Or(strings.Join(words, ", "), "none")) }
	t.row("node", fmt.Sprintf("%s, id %d", s.Name, s.ID))
	showReadiness(t, s)
	list("addresses", s.Addresses)
	list("listen", s.Listen)
	t.row("version", fmt.Sprintf("%s, up for %s", s.Version, age(s.Started)))
	t.row("certificate", "until "+s.CertificateExpiry.Format(time.DateOnly))
	t.row("config", fmt.Sprintf("generation %d", s.ConfigGeneration))
	for _, strategy := range s.Strategies {
		line := fmt.Sprintf("%s, %s; routes %d, labels %d", strategy.Name, strategy.State, strategy.Routes, strategy.Labels)
		if strategy.Refused > 0 {
			line += fmt.Sprintf(", refused %d", strategy.Refused)
		}
		if strategy.PID != 0 {
			line += fmt.Sprintf("; plugin, pid %d", strategy.PID)
		}
		t.row("strategy", line)
	}
	t.row("members", fmt.Sprintf("%d in reach; sessions %d", s.Members, s.Sessions))
	for _, group := range s.Multicast {
		t.row("multicast", group.Address+" to "+strings.Join(group.Listeners, ", "))
	}
	if s.Exit != nil {
		t.row("exit", fmt.Sprintf("%s for IPv4, %s for IPv6", cmp.Or(s.Exit.IPv4, "none"), cmp.Or(s.Exit.IPv6, "none")))
	}
	t.row("traffic", fmt.Sprintf("%s sent, %s received, %s relayed", byteSize(s.Traffic.Sent.Bytes), byteSize(s.Traffic.Received.Bytes), byteSize(s.Traffic.Relayed.Bytes)))

	var offloads, drops []string
	for _, name := range slices.Sorted(maps.Keys(s.Offloads)) {
		if s.Offloads[name] {
			offloads = append(offloads, name)
		}
	}
	for _, reason := range slices.Sorted(maps.Keys(s.Drops)) {
		if count := s.Drops[reason]; count > 0 {
			drops = append(drops, fmt.Sprintf("%s %d", reason, count))
		}
	}
	list("offloads", offloads)
	list("drops", drops)
	for _, d := range s.Denied {
		t.row("denied", describeDenial(d))
	}
	for _, warning := range s.Warnings {
		t.row("warning", warning)
	}
}

// showReadiness gives only those reasons that the warnings do not.
func showReadiness(t *textTable, s status.Node) {
	reasons := slices.DeleteFunc(slices.Clone(s.NotReady), func(reason string) bool { return slices.Contains(s.Warnings, reason) })
	switch {
	case s.NotReady == nil: // the node is of a release that does not tell
	case len(s.NotReady) == 0:
		t.row("ready", "yes")
	default:
		t.row("ready", "no: "+cmp.Or(strings.Join(reasons, "; "), "see the warnings"))
	}
}

func describeDenial(d status.Denial) string {
	what := d.Protocol
	if _, err := strconv.Atoi(what); err == nil {
		what = "protocol " + what
	} else if d.Port != 0 {
		what += fmt.Sprint(" port ", d.Port)
	}
	return fmt.Sprintf("%s from %s (%s) to %s, %s ago", what, d.Member, d.Source, d.Destination, age(d.Last))
}
