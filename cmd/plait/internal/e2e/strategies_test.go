//go:build linux

package e2e

import (
	"slices"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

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
