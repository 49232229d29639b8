//go:build linux

package e2e

import (
	"maps"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

const defaultMTU = 1380

// byHops is a setting of gossip, for a test that needs to know the path. By latency
// any path can win, since a round trip on these wires measures the machine's load.
const byHops = `metric = "hops"`

var strategies = []string{"gossip", "tree", "tcup", "swap", "peis"}

func TestMain(m *testing.M) { lab.Main(m) }

// newLab starts a test that runs beside the others.
func newLab(t *testing.T) *lab.Lab {
	t.Helper()
	t.Parallel()
	return lab.New(t)
}

func configure(nodes []*lab.Node, lines ...string) {
	for _, n := range nodes {
		n.Configure(lines...)
	}
}

// startPromptly starts daemons ahead of the machine's other work. One that is kept
// off the cores for half a second is as good as dead to its neighbours, so every
// test that allows no lost ping or link starts its daemons this way.
func startPromptly(l *lab.Lab, nodes ...*lab.Node) {
	for _, n := range nodes {
		n.Prefix = lab.Promptly()
	}
	l.Start(nodes...)
}

// watchLinks returns a check that every link of these nodes has stayed up since.
func watchLinks(t *testing.T, nodes ...*lab.Node) (check func()) {
	t.Helper()
	before := lab.Links(nodes...)
	return func() {
		t.Helper()
		if after := lab.Links(nodes...); !maps.Equal(before, after) {
			t.Errorf("links were reset:\nbefore %v\nafter  %v", before, after)
		}
	}
}

// expectNoLoss stops a pinger, and fails the test unless each ping was answered once.
func expectNoLoss(t *testing.T, ping *lab.Pinger) {
	t.Helper()
	pings := ping.Finish()
	t.Log(pings)
	if pings.Lost > 0 || pings.Duplicates > 0 {
		t.Error("pings were lost or duplicated")
	}
}

// drops adds up what these nodes have dropped, for any reason.
func drops(nodes ...*lab.Node) (total uint64) {
	for _, n := range nodes {
		for _, count := range n.Status().Drops {
			total += count
		}
	}
	return total
}
