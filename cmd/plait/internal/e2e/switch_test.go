//go:build linux

package e2e

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestARollingSwitchOfStrategyLosesNothing(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b", "c", "d", "e")
	a, e := line[0], line[4]
	startPromptly(l, line...)
	a.Reach(e.IPv4)
	linksHold := watchLinks(t, line...)
	ping, stream := a.Pinger(e.IPv4), a.Stream(e, e.IPv4, 1e6)

	order := rand.New(rand.NewPCG(1, 2))
	for i, old := range strategies {
		next := strategies[(i+1)%len(strategies)]
		for _, j := range order.Perm(len(line)) {
			line[j].Configure(lab.Strategy(next))
			line[j].Reload()
			ping.Await(20)
		}
		inUse := l.Wait("both ends route by "+next, func() bool {
			return a.RouteTo(e).Strategy == next && e.RouteTo(a).Strategy == next
		})
		stopped := inUse + l.Wait(old+" has stopped everywhere", func() bool {
			return !slices.ContainsFunc(line, func(n *lab.Node) bool { return n.Strategy(old).Name != "" })
		})
		t.Logf("%s was in use after %v, and %s had stopped after %v", next, inUse, old, stopped)
	}

	ping.Await(20)
	expectNoLoss(t, ping)
	t.Log(stream.Stop())
	linksHold()
}
