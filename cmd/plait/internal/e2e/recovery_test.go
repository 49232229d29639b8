//go:build linux

package e2e

import (
	"io"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// recoveryDeadline is several times any goal, so that a loaded machine passes.
// BenchmarkRecovery shows the real times.
const recoveryDeadline = 10 * time.Second

// A mishap builds a network, breaks it, and returns what that cost.
type mishap struct {
	name string
	goal time.Duration
	run  func(t lab.T, l *lab.Lab) time.Duration
}

func mishaps() (all []mishap) {
	for _, strategy := range strategies {
		goal := 2 * time.Second
		if strategy == "gossip" || strategy == "peis" {
			goal = time.Second
		}
		for _, way := range []direction{bothWays, outward, backward} {
			all = append(all, mishap{"failover/" + strategy + "/" + string(way), goal, failover(strategy, way, status.UDP)})
		}
	}
	return append(all,
		mishap{"failover/on-tcp", 2 * time.Second, failover("gossip", bothWays, status.TCP)},
		mishap{"udp/blocked-at-start", 2 * time.Second, udpBlockedAtStart},
		mishap{"udp/blocked/both-ways", 2 * time.Second, udpBlocked(bothWays)},
		mishap{"udp/blocked/outward", 2 * time.Second, udpBlocked(outward)},
		mishap{"udp/returns", 2 * time.Second, udpReturns},
		mishap{"shortcut/set-up", 5 * time.Second, shortcutSetUp},
		mishap{"shortcut/death/both-ways", time.Second, shortcutDeath(bothWays)},
		mishap{"shortcut/death/outward", time.Second, shortcutDeath(outward)},
		mishap{"roaming/dialler", 3 * time.Second, roaming(theDialler)},
		mishap{"roaming/dialled", 3 * time.Second, roaming(theDialled)},
		mishap{"roaming/nat", 3 * time.Second, natRenumbered},
		mishap{"mtu/shrinks", 3 * time.Second, mtuShrinks},
	)
}

// The virtual lab asserts the times, under every strategy. These cases show that the
// kernel's sockets, NAT, addresses and MTU lead to the same recoveries.
func TestRecovery(t *testing.T) {
	t.Parallel()
	onTheKernel := []string{"failover/gossip/both-ways", "failover/on-tcp", "udp/returns", "shortcut/set-up", "roaming/dialled", "roaming/nat", "mtu/shrinks"}
	all := mishaps()
	for _, name := range onTheKernel {
		m := all[slices.IndexFunc(all, func(m mishap) bool { return m.name == name })]
		t.Run(m.name, func(t *testing.T) {
			took := m.run(t, newLab(t))
			t.Logf("%v, for a goal of %v", took.Round(time.Millisecond), m.goal)
			if took > recoveryDeadline {
				t.Errorf("that is past the deadline of %v", recoveryDeadline)
			}
		})
	}
}

// BenchmarkRecovery builds a new network for each iteration.
func BenchmarkRecovery(b *testing.B) {
	for _, m := range mishaps() {
		b.Run(m.name, func(b *testing.B) {
			reportSpread(b, "ms", float64(m.goal.Milliseconds()), func(t lab.T) float64 { return status.Milliseconds(m.run(t, lab.New(t))) })
		})
	}
	for _, strategy := range strategies {
		b.Run("idle/"+strategy, func(b *testing.B) {
			reportSpread(b, "B/s", idleGoal, func(t lab.T) float64 {
				_, perSecond := idleLine(lab.New(t), strategy)
				return perSecond(30 * time.Second) // a round of gossip at rest
			})
		})
	}
}

func reportSpread(b *testing.B, unit string, goal float64, measure func(lab.T) float64) {
	lab.New(b) // which skips where there can be no lab
	var figures []float64
	for b.Loop() {
		if err := lab.Run(io.Discard, func(t lab.T) { figures = append(figures, measure(t)) }); err != nil {
			b.Fatal(err)
		}
	}
	slices.Sort(figures)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(figures[len(figures)/2], "median-"+unit)
	b.ReportMetric(slices.Max(figures), "worst-"+unit)
	b.ReportMetric(goal, "goal-"+unit)
}

// direction is which way a fault runs, seen from where the pings start.
type direction string

const (
	bothWays direction = "both-ways"
	outward  direction = "outward"
	backward direction = "backward"
)

func (d direction) drop(s *lab.Segment, near, far lab.Machine, filter lab.Filter) {
	if d != backward {
		s.DropTo(far, filter)
	}
	if d != outward {
		s.DropTo(near, filter)
	}
}

// outage waits until pings flow again, and returns the longest time with no
// answer, at most: the longest run of lost pings plus the longest that one was held.
func outage(t lab.T, ping *lab.Pinger) time.Duration {
	t.Helper()
	ping.Await(100)
	pings := ping.Stop()
	t.Logf("%v", pings)
	return pings.Outage + pings.Max
}

// steadyPinger starts pinging once the nodes have had a second of traffic.
func steadyPinger(from, to *lab.Node) *lab.Pinger {
	warmUp := from.Pinger(to.IPv4)
	warmUp.Await(100)
	ping := from.Pinger(to.IPv4)
	warmUp.Stop()
	return ping
}
