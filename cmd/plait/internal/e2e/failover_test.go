//go:build linux

package e2e

import (
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// idleGoal is in bytes a second, both directions together, with Ethernet headers.
const idleGoal = 200

// failover silences the far link of the path in use through a diamond.
func failover(strategy string, way direction, carrier status.Carrier) func(lab.T, *lab.Lab) time.Duration {
	return func(t lab.T, l *lab.Lab) time.Duration {
		diamond := l.Ring("a", "b", "d", "c")
		a, relay, d := diamond[0], diamond[1], diamond[2]
		configure(diamond, lab.Strategy(strategy))
		for i, n := range diamond {
			if carrier == status.TCP {
				l.Between(n, diamond[(i+1)%len(diamond)]).Drop(lab.UDP)
			}
		}
		startPromptly(l, diamond...)
		for i, n := range diamond {
			n.AwaitCarrier(diamond[(i+1)%len(diamond)], carrier)
		}
		ping := steadyPinger(a, d)
		// The answers may take the other side, and a fault is to hit what is in use.
		via := a.RouteTo(d).Via
		if way == backward {
			via = d.RouteTo(a).Via
		}
		if via != relay.Name {
			relay = diamond[3]
		}
		way.drop(l.Between(relay, d), relay, d, lab.Everything)
		l.Wait("an end has given the link up", func() bool { return !inUse(relay, d) })
		return outage(t, ping)
	}
}

// inUse reports whether both ends of a link let their strategies have it.
func inUse(a, b *lab.Node) bool {
	ours, theirs := a.Peer(b), b.Peer(a)
	return ours.State == status.Up && theirs.State == status.Up && ours.Avoided+theirs.Avoided == ""
}

// idleLine starts a line of three, and waits until it is quiet. It returns the first
// node, and a function that measures the bytes a second on its link.
func idleLine(l *lab.Lab, strategy string) (first *lab.Node, perSecond func(period time.Duration) float64) {
	line := l.Line("a", "b", "c")
	configure(line, lab.Strategy(strategy))
	startPromptly(l, line...)
	line[0].AwaitCarrier(line[1], status.UDP)
	line[1].AwaitCarrier(line[2], status.UDP)
	perSecond = l.Between(line[0], line[1]).Port(line[0]).BytesPerSecond
	time.Sleep(5 * time.Second) // by when each link has corrected its first cost
	if strategy == "swap" {
		time.Sleep(90 * time.Second) // it trades locations eagerly after its links have changed
	}
	l.Wait("the start is over", func() bool { return perSecond(2*time.Second) < 2*idleGoal })
	return line[0], perSecond
}
