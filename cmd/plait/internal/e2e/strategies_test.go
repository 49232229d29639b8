//go:build linux

package e2e

import (
	"slices"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestEachStrategyCarriesARingPastADeadRelay(t *testing.T) {
	t.Parallel()
	for _, strategy := range strategies {
		t.Run(strategy, func(t *testing.T) {
			l := newLab(t)
			ring := l.Ring("a", "b", "c", "d", "e", "f")
			a, d := ring[0], ring[3]
			configure(ring, lab.Strategy(strategy))
			l.Start(ring...)
			t.Log("a reached d after", a.Reach(d.IPv4))
			t.Log(a.SendTCP(d, d.IPv6, 10e6))

			ping, stream := a.Pinger(d.IPv4), a.Stream(d, d.IPv4, 1e6)
			ping.Await(20)
			route := a.RouteTo(d)
			relay := slices.IndexFunc(ring, func(n *lab.Node) bool { return n.Name == route.Via })
			if route.Strategy != strategy || relay < 0 {
				t.Fatalf("a's route to d is %+v", route)
			}
			ring[relay].Kill()
			ping.Await(50)
			t.Logf("across the death of %s: %v; %v", route.Via, ping.Stop(), stream.Stop())
			if now := a.RouteTo(d); now.Strategy != strategy || now.Via == route.Via {
				t.Errorf("afterwards a's route to d is %+v", now)
			}
		})
	}
}

func TestPeisClustersOnOneLANMerge(t *testing.T) {
	l := newLab(t)
	west, east := l.Line("a", "b"), l.Line("c", "d")
	a, b, c, d := west[0], west[1], east[0], east[1]
	all := slices.Concat(west, east)
	configure(all, lab.Strategy("peis"), "discovery { lan = true }")
	lan := l.LAN(b, c)
	lan.Drop(lab.Everything)
	l.Start(all...)
	clusters := func() int {
		ids := map[string]bool{}
		for _, n := range all {
			for _, fact := range n.Inspect("peis").Facts {
				if fact.Name == "cluster id" {
					ids[fact.Value] = true
				}
			}
		}
		return len(ids)
	}
	a.Reach(b.IPv4)
	c.Reach(d.IPv4)
	l.Wait("there are two clusters", func() bool { return clusters() == 2 })

	lan.Heal()
	t.Log("the far ends met after", a.Reach(d.IPv4))
	l.Wait("there is one cluster", func() bool { return clusters() == 1 })
}
