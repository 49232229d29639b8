package scenarios

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/plait-mesh/plait/core/internal/vlab"
)

func TestARollingSwitchOfStrategyLosesNothing(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		line := l.Line("a", "b", "c", "d", "e")
		a, e := line[0], line[4]
		startLinked(l, line...)
		ping, stream, linksHeld := steadyPinger(a, e), a.Stream(e, e.IPv4, trickle/5), l.WatchLinks(line...)
		order, strategies := rand.New(rand.NewPCG(1, 2)), vlab.Strategies()
		for i, old := range strategies {
			next := strategies[(i+1)%len(strategies)]
			for _, j := range order.Perm(len(line)) {
				line[j].Use(next)
				line[j].Reload()
				ping.Await(20)
			}
			l.Wait("both ends route by "+next, func() bool { return a.RouteTo(e).Strategy == next && e.RouteTo(a).Strategy == next })
			l.Wait(old+" has stopped everywhere", func() bool {
				return !slices.ContainsFunc(line, func(n *vlab.Node) bool { return n.Strategy(old).Name != "" })
			})
		}
		ping.ExpectNoLoss()
		expectFlow(l, stream)
		linksHeld()
	})
}
