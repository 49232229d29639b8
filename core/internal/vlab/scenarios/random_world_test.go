package scenarios

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/internal/netem"
)

// world is a random mesh on one internet. All its choices come from the seed, and
// none from what the nodes do, so a seed replays the topology and the faults.
type world struct {
	*vlab.Lab
	random   *rand.Rand
	internet *vnet.Segment
	sites    []*site
	// cut has the pairs of sites that stay apart when the other faults end.
	cut map[[2]*site]bool
}

// site is a node, either on the internet under a name that follows its address, or behind a NAT.
type site struct {
	*vlab.Node
	nat *vnet.NAT
	// firstPeers are those that it started with.
	firstPeers []config.Peer
	// keepsPower is set for the ends of the stream, which must last.
	keepsPower bool
}

// edge is the site's machine on the internet.
func (s *site) edge() vnet.Machine {
	if s.nat != nil {
		return s.nat
	}
	return s
}

func (s *site) dnsName() string { return s.Name + ".plait.test" }

func (s *site) dial(to *site) {
	s.DialAt(to.Name, fmt.Sprintf("%s:%d", to.dnsName(), config.DefaultPort))
}

func (s *site) dials(to *site) bool {
	return slices.ContainsFunc(s.Config.Peers, func(p config.Peer) bool { return p.Name == to.Name })
}

func pick[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

// upTo returns a time that is as likely to be in any tenfold range from 10 ms up.
func (w *world) upTo(most time.Duration) time.Duration {
	const least = 10 * ms
	return time.Duration(float64(least) * math.Pow(float64(most)/float64(least), w.random.Float64())).Round(ms)
}

func (w *world) anySite() *site { return pick(w, w.sites...) }

func (w *world) anyPair() (a, b *site) {
	order := w.random.Perm(len(w.sites))
	return w.sites[order[0]], w.sites[order[1]]
}

// anyPublic returns a site that can be dialled. The first always can.
func (w *world) anyPublic() *site {
	return pick(w, slices.DeleteFunc(slices.Clone(w.sites), func(s *site) bool { return s.nat != nil })...)
}

func newWorld(l *vlab.Lab, seed uint64) *world {
	w := &world{Lab: l, random: rand.New(rand.NewPCG(seed, 0)), internet: l.LAN(), cut: map[[2]*site]bool{}}
	strategies := vlab.Strategies()
	l.Strategy = strategies[seed%uint64(len(strategies))]
	for i := range 3 + w.random.IntN(6) {
		s := &site{Node: l.Node(fmt.Sprint("n", i))}
		if mapping := pick(w, "", "", "", vnet.Cone, vnet.Cone, vnet.Symmetric); i > 0 && mapping != "" {
			s.nat = l.NAT(mapping, w.internet, s)
			l.Notef("%s is behind a %s NAT", s.Name, mapping)
		} else {
			l.SetName(s.dnsName(), w.internet.Join(s).Address())
		}
		if i > 0 {
			s.dial(w.anyPublic())
		}
		for _, other := range w.sites {
			delay := w.upTo(800*ms) / 10
			w.internet.Between(s.edge(), other.edge()).Set(netem.Conditions{Delay: delay, Jitter: pick(w, 0, delay/10)})
		}
		w.sites = append(w.sites, s)
	}
	for range w.random.IntN(len(w.sites) + 1) {
		if from, to := w.anySite(), w.anyPublic(); from != to {
			from.dial(to)
		}
	}
	for _, s := range w.sites {
		s.firstPeers = slices.Clone(s.Config.Peers)
		l.Notef("%s runs %s, and dials %v", s.Name, l.Strategy, s.firstPeers)
		l.Start(s.Node)
	}
	return w
}

func (w *world) running() (nodes []*vlab.Node) {
	for _, s := range w.sites {
		if s.Running() {
			nodes = append(nodes, s.Node)
		}
	}
	return nodes
}

// connected returns the running sites that configured links, none of them cut, join to one.
func (w *world) connected(to *site) []*site {
	found := []*site{to}
	for i := 0; i < len(found); i++ {
		for _, s := range w.sites {
			if near := found[i]; s.Running() && !slices.Contains(found, s) && (s.dials(near) || near.dials(s)) && !w.cut[[2]*site{s, near}] {
				found = append(found, s)
			}
		}
	}
	return found
}

// describe tells each running node's links and routes.
func (w *world) describe() string {
	var text strings.Builder
	for _, n := range w.running() {
		fmt.Fprintf(&text, "\n%s: %d members, %d sessions, %+v, warnings %q\n\tpeers", n.Name, n.Status().Members, n.Status().Sessions, n.Status().Strategies, n.Status().Warnings)
		for _, p := range n.Core().Peers() {
			fmt.Fprintf(&text, " {%s %s %s %s}", p.Name, p.State, p.Carrier, p.Error)
		}
		drops := n.Status().Drops
		maps.DeleteFunc(drops, func(_ string, count uint64) bool { return count == 0 })
		fmt.Fprintf(&text, "\n\troutes %v\n\tdrops %v", n.Core().Routes(), drops)
	}
	return text.String()
}
