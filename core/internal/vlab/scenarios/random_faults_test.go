package scenarios

import (
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/internal/netem"
)

// strike causes one random fault, or ends one. The likelier ones are listed twice.
func (w *world) strike() {
	pick(w,
		w.degrade, w.degrade, w.degrade, w.heal, w.stall, w.roam, w.silenceResolver,
		w.restart, w.restart, w.pause, w.changePeers, w.switchStrategy, w.changeListen, w.toggleShortcuts,
		w.changeTerms, w.changePaths,
	)()
}

// anyDirections are those between two sites, or all of one site's, in one way or both.
func (w *world) anyDirections() []vnet.Directions {
	a, b := w.anyPair()
	if to := w.anyPublic(); to != a && a.dials(to) {
		b = to // a path that carries a link is the more telling
	}
	between, from, to := w.internet.Between(a.edge(), b.edge()), w.internet.From(a.edge()), w.internet.To(a.edge())
	return pick(w, [][]vnet.Directions{{between}, {between}, {from.To(b.edge())}, {to.From(b.edge())}, {from}, {to}, {from, to}}...)
}

func (w *world) degrade() {
	long, short, loss := w.upTo(5*time.Second), w.upTo(time.Second), pick(w, 0.02, 0.1, 0.3, 0.6)
	mtu, rate := pick(w, 1280, 1400, 1000), pick(w, 100*netem.Kbps, netem.Mbps)
	edit := pick(w,
		func(c *netem.Conditions) { c.Cut = true },
		func(c *netem.Conditions) { c.Cut = true },
		func(c *netem.Conditions) { c.BlockUDP = true },
		func(c *netem.Conditions) { c.BlockTCP = true },
		func(c *netem.Conditions) { c.Loss = loss },
		func(c *netem.Conditions) { c.MTU = mtu },
		func(c *netem.Conditions) { c.Delay, c.Jitter = short, short/4 },
		func(c *netem.Conditions) { c.Rate, c.Queue = rate, long },
		func(c *netem.Conditions) { c.Stall, c.Every = short, short+long },
	)
	for _, directions := range w.anyDirections() {
		directions.Change(edit)
	}
}

func (w *world) heal() {
	s := w.anySite()
	w.internet.From(s.edge()).Heal()
	w.internet.To(s.edge()).Heal()
}

func (w *world) stall() {
	length := w.upTo(15 * time.Second)
	for _, directions := range w.anyDirections() {
		directions.Stall(length)
	}
}

func (w *world) roam() {
	s := w.anySite()
	if s.nat != nil {
		pick(w, s.nat.Outside.Roam, s.nat.Inside.Port(s).Roam, s.nat.Reboot)()
	} else {
		w.internet.Port(s).Roam()
		w.SetName(s.dnsName(), w.internet.Port(s).Address())
	}
	// One that listens on the address that it had could not start again.
	if address, err := netip.ParseAddrPort(s.Config.Listen[0]); err == nil && !address.Addr().IsUnspecified() {
		s.Config.Listen = []string{vlab.Endpoint(s.Ports()[0].Address())}
		s.reload()
	}
}

func (w *world) silenceResolver() { w.SilenceResolver(pick(w, true, false)) }

func (w *world) restart() {
	s := w.anySite()
	if s.Running() {
		ends := []func(){s.Stop, s.Kill, s.PowerOff}
		if s.keepsPower {
			ends = ends[:2]
		}
		pick(w, ends...)()
		if pick(w, true, false, false) {
			return
		}
		time.Sleep(pick(w, 0, w.upTo(5*time.Second)))
	}
	w.Start(s.Node)
}

func (w *world) pause() {
	if s := w.anySite(); s.Running() {
		s.Pause(w.upTo(10 * time.Second))
	}
}

// reload leaves the edited config of a stopped node for its start.
func (s *site) reload() {
	if s.Running() {
		s.Reload()
	}
}

func (w *world) changePeers() {
	s, to := w.anySite(), w.anyPublic()
	if s.dials(to) {
		s.Forget(to.Name)
	} else if s != to {
		s.dial(to)
	}
	s.reload()
}

// switchStrategy moves some of the nodes, or all, one after another.
func (w *world) switchStrategy() {
	w.Strategy = pick(w, vlab.Strategies()...)
	order := w.random.Perm(len(w.sites))
	for _, i := range order[:pick(w, 1, len(order)/2, len(order), len(order))] {
		w.sites[i].Use(w.Strategy)
		w.sites[i].reload()
		time.Sleep(pick(w, 0, w.upTo(time.Second)))
	}
}

func (w *world) changeListen() {
	s := w.anySite()
	s.Config.Listen = pick(w, [][]string{{":7524"}, {"0.0.0.0:7524"}, {":7524", ":7600"}, {":7600"}, {vlab.Endpoint(s.Ports()[0].Address())}}...)
	s.reload()
}

func (w *world) toggleShortcuts() {
	s := w.anySite()
	s.Config.Shortcuts = !s.Config.Shortcuts
	s.reload()
}

func (w *world) changeTerms() {
	s := w.anySite()
	if len(s.Config.Peers) > 0 {
		s.Config.Peers = slices.Clone(s.Config.Peers)
		peer := &s.Config.Peers[w.random.IntN(len(s.Config.Peers))]
		peer.Backup, peer.Cost = pick(w, true, false), pick(w, 0, w.upTo(time.Second))
		s.reload()
	}
}

func (w *world) changePaths() {
	s := w.anySite()
	s.Config.Traffic = []config.Traffic{{Name: "all", Paths: pick(w, config.PathsBest, config.PathsSpread, config.PathsDuplicate)}}
	s.reload()
}

func (w *world) spreads() bool {
	return slices.ContainsFunc(w.sites, func(s *site) bool {
		return len(s.Config.Traffic) > 0 && s.Config.Traffic[0].Paths == config.PathsSpread
	})
}

// calm ends the faults, but for some that a mesh has to live with: nodes that stay
// down, peers that have changed, cut paths, blocked UDP and a narrow MTU.
func (w *world) calm() {
	w.endFaults()
	for range w.random.IntN(4) {
		a, b := w.anyPair()
		path := w.internet.Between(a.edge(), b.edge())
		pick(w, path.BlockUDP, func() { path.Change(func(c *netem.Conditions) { c.MTU = 1280 }) }, func() {
			path.Cut()
			w.cut[[2]*site{a, b}], w.cut[[2]*site{b, a}] = true, true
		})()
	}
}

// endFaults also has all nodes agree on a strategy, and listen where they are dialled.
func (w *world) endFaults() {
	w.SilenceResolver(false)
	w.internet.Change(func(c *netem.Conditions) {
		*c = netem.Conditions{Delay: min(c.Delay, 80*ms), Jitter: min(c.Jitter, 8*ms)}
	})
	clear(w.cut)
	for _, s := range w.sites {
		s.Use(w.Strategy)
		if slices.Equal(s.Config.Listen, []string{":7600"}) {
			s.Config.Listen = config.Default("").Listen
		}
		s.reload()
	}
}

// restore brings back the nodes, the peers and the strategy of the start.
func (w *world) restore(strategy string) {
	w.Strategy = strategy
	for _, s := range w.sites {
		s.Config.Peers, s.Config.Listen, s.Config.Shortcuts = slices.Clone(s.firstPeers), config.Default("").Listen, true
		if !s.Running() {
			w.Start(s.Node)
		}
	}
	w.endFaults()
}
