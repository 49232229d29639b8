//go:build linux

package compat

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// trouble matches the log lines that nodes on sound wires have no cause to print.
var trouble = regexp.MustCompile(`(?m)^.*(\bWARN\b|\bERROR\b|link down|carrier changed).*$`)

// misread lists the drops which show that a node did not understand its neighbour.
var misread = []string{"malformed", "unauthentic", "forged_source", "wrong_destination", "hop_limit"}

// startLine starts nodes of which each dials the next, so that no dial fails, and
// waits until they are one network.
func startLine(l *lab.Lab, line ...*lab.Node) {
	for _, n := range slices.Backward(line) {
		l.Start(n)
	}
	awaitLine(l, line...)
}

func awaitLine(l *lab.Lab, line ...*lab.Node) {
	for i, n := range line[1:] {
		awaitCarrier(line[i], n, status.UDP)
	}
	awaitMembers(l, line...)
}

func awaitCarrier(a, b *lab.Node, carrier status.Carrier) {
	a.AwaitCarrier(b, carrier)
	b.AwaitCarrier(a, carrier)
}

// awaitMembers waits until each of these nodes counts all of them, and no other.
func awaitMembers(l *lab.Lab, nodes ...*lab.Node) {
	for _, n := range nodes {
		l.Wait(fmt.Sprintf("%s knows %d members", n.Name, len(nodes)), func() bool { return n.Status().Members == len(nodes) })
	}
}

func reachAll(nodes ...*lab.Node) {
	for i, from := range nodes {
		for _, to := range nodes[i+1:] {
			from.Reach(to.IPv4)
			to.Reach(from.IPv6)
		}
	}
}

// watch returns a check that these nodes have had no trouble since: no link was
// reset or changed its carrier, nothing was misread, and nothing failed or warned.
func watch(t *testing.T, nodes ...*lab.Node) (check func()) {
	t.Helper()
	links, logged := lab.Links(nodes...), map[*lab.Node]int{}
	for _, n := range nodes {
		logged[n] = len(n.Log())
	}
	return func() {
		t.Helper()
		if after := lab.Links(nodes...); !maps.Equal(links, after) {
			t.Errorf("links were reset:\nbefore %v\nafter  %v", links, after)
		}
		for _, n := range nodes {
			for _, line := range trouble.FindAllString(n.Log()[logged[n]:], 5) {
				t.Errorf("%s logged: %s", n.Name, line)
			}
			if warnings := n.Status().Warnings; len(warnings) > 0 {
				t.Errorf("%s warns: %q", n.Name, warnings)
			}
		}
		expectNothingMisread(t, nodes...)
	}
}

func expectNothingMisread(t *testing.T, nodes ...*lab.Node) {
	t.Helper()
	for _, n := range nodes {
		drops := n.Status().Drops
		for _, reason := range misread {
			if drops[reason] > 0 {
				t.Errorf("%s dropped %d frames as %s", n.Name, drops[reason], reason)
			}
		}
		for _, actor := range n.Actors() {
			if actor.Restarts > 0 {
				t.Errorf("%s restarted %s: %s", n.Name, actor.Path, actor.Error)
			}
		}
	}
}

func expectNoLoss(t *testing.T, pingers ...*lab.Pinger) {
	t.Helper()
	for _, pinger := range pingers {
		if pings := pinger.Finish(); pings.Lost > 0 || pings.Duplicates > 0 {
			t.Errorf("want each ping answered once, and got: %v", pings)
		}
	}
}
