package reallinks

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/internal/netem"
)

// trouble drives traffic off the link that one node has dialled to another, or ends.
type trouble func(l *vlab.Lab, dialler, dialled *vlab.Node, on bool)

var troubles = map[string]trouble{
	"loss": func(l *vlab.Lab, dialler, dialled *vlab.Node, on bool) {
		l.Between(dialler, dialled).Change(lose(map[bool]float64{true: 0.2}[on]))
	},
	"cost": func(_ *vlab.Lab, dialler, dialled *vlab.Node, on bool) {
		terms(dialler, dialled, func(p *config.Peer) { p.Cost = map[bool]time.Duration{true: 100 * ms}[on] })
		dialler.Reload()
	},
	"backup": func(_ *vlab.Lab, dialler, dialled *vlab.Node, on bool) {
		terms(dialler, dialled, func(p *config.Peer) { p.Backup = on })
		dialler.Reload()
	},
}

// In a ring of 2n+1 nodes, a path of n links has one of n+1 beside it.
func TestTrafficReturnsToTheShorterPath(t *testing.T) {
	for _, c := range []struct {
		name, trouble string
		ring          []string
		link          int
		within        time.Duration
	}{
		{"a direct link heals", "loss", []string{"a", "b", "c"}, 0, 90 * s},
		{"the second of two links heals", "loss", []string{"a", "b", "c", "d", "e"}, 1, 90 * s},
		{"a cost ends", "cost", []string{"a", "b", "c", "d", "e"}, 1, 3 * s},
		{"a backup ends", "backup", []string{"a", "b", "c", "d", "e"}, 0, 3 * s},
		{"a cost ends far from both ends", "cost", []string{"a", "b", "c", "d", "e", "f", "g"}, 1, 45 * s},
	} {
		t.Run(c.name, func(t *testing.T) {
			vlab.EachStrategy(t, func(l *vlab.Lab) {
				ring := l.Ring(c.ring...)
				for i, n := range ring {
					l.Between(n, ring[(i+1)%len(ring)]).Set(netem.Conditions{Delay: 2 * ms})
				}
				start(l, ring...)
				from, to := ring[0], ring[len(ring)/2]
				from.Reach(to.IPv4)
				path := func() [2]string { return [2]string{from.RouteTo(to).Via, to.RouteTo(from).Via} }
				from.PingerWith(to.IPv4, twentyASecond)
				time.Sleep(5 * s)
				if l.Strategy != "tree" { // swap's first path may be the longer
					l.WaitFor(3*time.Minute, "traffic takes the shorter path", func() bool { return path()[0] == ring[1].Name })
					time.Sleep(s)
				}
				before, link := path(), c.link
				if before[0] != ring[1].Name { // a tree may leave out a link of the shorter path
					link = len(ring) - 1 - link
				}
				set := func(on bool) { troubles[c.trouble](l, ring[link], ring[(link+1)%len(ring)], on) }

				set(true)
				l.Wait("traffic has left", func() bool { now := path(); return now[0] != before[0] && now[0] != "" })
				time.Sleep(20 * s)
				ping := from.PingerWith(to.IPv4, twentyASecond)
				set(false)
				l.AtMost("the return", l.WaitFor(3*time.Minute, "traffic is back", func() bool { return path() == before }), c.within)
				l.Hold(20*s, "traffic stays", func() bool { return path() == before })
				if l.Strategy == "tcup" || l.Strategy == "swap" {
					ping.ExpectNoLoss()
				}
			})
		})
	}
}
