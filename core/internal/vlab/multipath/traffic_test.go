package multipath

import (
	"fmt"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/internal/netem"
)

var fourMilliseconds = netem.Conditions{Delay: 2 * ms}

func TestACutIsRepairedBeforeAnyStrategyHears(t *testing.T) {
	for name, cut := range map[string]func(diamond){
		"far link":  func(m diamond) { m.l.Between(m.relay(), m.d).Cut() },
		"near link": func(m diamond) { m.l.Between(m.a, m.relay()).Cut() },
		"outward":   func(m diamond) { m.l.Between(m.relay(), m.d).To(m.d).Cut() },
		"relay":     func(m diamond) { m.relay().PowerOff() },
	} {
		t.Run(name, func(t *testing.T) {
			withAlternates(t, func(l *vlab.Lab) {
				m := newDiamond(l, netem.Conditions{Delay: 4 * ms}).start()
				if route := m.a.RouteTo(m.d); len(route.Alternates.List()) != 1 || string(route.Alternates) == route.Via {
					l.Errorf("the route is %+v", route)
				}
				ping := m.a.Pinger(m.d.IPv4)
				ping.Await(200)
				limit := 100 * ms
				if name == "outward" && m.a.RouteTo(m.d).Via != m.d.RouteTo(m.a).Via {
					limit = 130 * ms // no answers cross that link, and it takes longer to miss its acknowledgements
				}
				cut(m)
				time.Sleep(15 * s)
				got := ping.Stop()
				if l.AtMost("the silence", got.Silence, limit); got.Duplicates+int(vlab.Drops("hop_limit", m.a, m.d)) > 0 {
					l.Error(got)
				}
			})
		})
	}
}

// total runs twelve streams for a while, and returns their rate together.
func total(from, to *vlab.Node) (rate netem.Rate) {
	var streams []*vlab.Stream
	for range 12 {
		streams = append(streams, from.Stream(to, to.IPv4, vlab.Flood))
	}
	progress := func() (bytes int64) {
		for _, stream := range streams {
			bytes += stream.Progress().Bytes
		}
		return bytes
	}
	time.Sleep(s)
	before := progress()
	time.Sleep(4 * s)
	return netem.Rate((progress() - before) * 8 / 4)
}

// The rates are a tenth of those in the benchmark, to keep the test quick. All twelve
// flows hash to one path once in 2,000 tries, so there is a second.
func expectBoth(l *vlab.Lab, from, to *vlab.Node) {
	l.Helper()
	rate := total(from, to)
	if rate < 8500*netem.Kbps {
		rate = max(rate, total(from, to))
	}
	if l.Logf("%v", rate); rate < 8500*netem.Kbps {
		l.Error("want 8.5 Mb/s of two paths of 5")
	}
}

var narrow = netem.Conditions{Delay: 2 * ms, Rate: 5 * netem.Mbps}

func TestSpreadAddsUpTheUplinks(t *testing.T) {
	vlab.EachStrategy(t, func(l *vlab.Lab) {
		o := newOffice(l, false)
		take(config.PathsSpread, o.site, o.hub)
		o.fibre.Set(narrow)
		o.mobile.Set(narrow)
		expectBoth(l, o.start().site, o.hub)
	})
}

func TestSpreadAddsUpADiamondThatStartsAtTheSourceOrAtARelay(t *testing.T) {
	for _, fromAfar := range []bool{false, true} {
		t.Run(fmt.Sprint(fromAfar), func(t *testing.T) {
			withAlternates(t, func(l *vlab.Lab) {
				m, source := newDiamond(l, narrow), l.Node("source")
				l.Link(source, m.a)
				if m.start(source); !fromAfar {
					source = m.a
				}
				source.Reload(func(*config.Config) { take(config.PathsSpread, source) })
				changes := m.a.WatchRoute(m.d)
				if expectBoth(l, source, m.d); len(changes()) > 0 {
					l.Errorf("the route changed: %v", changes())
				}
			})
		})
	}
}

func TestFlowsKeepToOnePathAndShareByBandwidth(t *testing.T) {
	vlab.Run(t, func(l *vlab.Lab) {
		o := newOffice(l, false)
		o.site.Config.Uplinks[0].Bandwidth, o.site.Config.Uplinks[1].Bandwidth = 30e6, 10e6
		take(config.PathsSpread, o.site)
		o.start()
		var pingers []*vlab.Pinger
		for range 400 {
			pingers = append(pingers, o.site.PingerWith(o.hub.IPv4, vlab.PingOptions{Every: 500 * ms}))
		}
		time.Sleep(3 * s)
		byMobile := 0
		for _, ping := range pingers {
			got := ping.StopNow()
			if got.Max-got.Min > 5*ms {
				l.Errorf("a flow changed its path: %v", got)
			}
			if got.Min > 20*ms {
				byMobile++
			}
		}
		if byMobile < 55 || byMobile > 145 {
			l.Errorf("%d of 400 flows take the path with a quarter of the bandwidth", byMobile)
		}
	})
}

func TestDuplicateLosesNothingToACutOfEitherPath(t *testing.T) {
	lossless := func(l *vlab.Lab, from, to *vlab.Node, wires ...vnet.Directions) {
		from.Reach(to.IPv4)
		ping := from.Pinger(to.IPv4)
		for _, wire := range wires {
			time.Sleep(s)
			wire.Cut()
			time.Sleep(15 * s)
			wire.Heal()
			time.Sleep(20 * s)
		}
		ping.ExpectNoLoss()
		if vlab.Drops("replayed", from, to) > 10 || vlab.Drops("duplicate", from) == 0 {
			l.Errorf("the later copies are counted as %v", from.Status().Drops)
		}
	}
	t.Run("uplinks", func(t *testing.T) {
		vlab.EachStrategy(t, func(l *vlab.Lab) {
			o := newOffice(l, false)
			take(config.PathsDuplicate, o.site, o.hub)
			lossless(l, o.start().site, o.hub, o.fibre.Directions, o.mobile.Directions)
		})
	})
	t.Run("from a relay", func(t *testing.T) {
		withAlternates(t, func(l *vlab.Lab) {
			m, source := newDiamond(l, fourMilliseconds), l.Node("source")
			l.Link(source, m.a)
			take(config.PathsDuplicate, source, m.d)
			lossless(l, source, m.start(source).d, l.Between(m.b, m.d).Directions, l.Between(m.a, m.c).Directions)
		})
	})
	t.Run("a shortcut", func(t *testing.T) {
		vlab.EachStrategy(t, func(l *vlab.Lab) {
			h := l.Homes(vnet.Cone)
			take(config.PathsDuplicate, h.A, h.B)
			h.Start().A.PingerWith(h.B.IPv4, vlab.PingOptions{Every: 100 * ms})
			l.Wait("both take a shortcut", h.Direct)
			lossless(l, h.A, h.B, h.DirectPath(), h.Internet.To(h.Hub))
		})
	})
}

func TestDuplicateOverTwoLossyPaths(t *testing.T) {
	withAlternates(t, func(l *vlab.Lab) {
		m := newDiamond(l, fourMilliseconds)
		take(config.PathsDuplicate, m.a, m.d)
		m.start()
		for _, relay := range []*vlab.Node{m.b, m.c} {
			l.Between(relay, m.d).Change(func(c *netem.Conditions) { c.Loss = 0.1 })
		}
		ping := m.a.Pinger(m.d.IPv4)
		time.Sleep(2 * time.Minute)
		got := ping.Stop()
		if l.Logf("%v", got); got.Lost*100 >= got.Sent*3 || got.Duplicates > 0 {
			l.Error("want under 3% lost, and none twice")
		}
	})
}

func TestAKindOfTrafficFollowsItsOwnStrategy(t *testing.T) {
	for _, own := range []string{"peis", "tcup"} {
		t.Run(own, func(t *testing.T) {
			vlab.Run(t, func(l *vlab.Lab) {
				// By latency the way is through c. Only b runs the other strategy.
				m := newDiamond(l, fourMilliseconds)
				l.Between(m.a, m.b).Set(netem.Conditions{Delay: 50 * ms})
				for _, n := range []*vlab.Node{m.a, m.b, m.d} {
					n.Config.Strategies = []config.Strategy{{Name: "gossip"}, {Name: own}}
				}
				m.a.Config.Traffic = []config.Traffic{{Name: "voice", Protocol: config.ProtocolICMP, ToNodes: []string{"d"}, Strategy: own}}
				m.start()
				ping, stream := m.a.Pinger(m.d.IPv4), m.a.Stream(m.d, m.d.IPv4, netem.Mbps)
				time.Sleep(5 * s)
				if got := ping.ExpectNoLoss(); got.Median < 50*ms || m.b.Status().Traffic.Relayed.Bytes > uint64(stream.Stop().Bytes)/4 {
					l.Errorf("want the pings by b, and the stream by c: %v", got)
				}
				var ways []string
				for _, path := range m.a.Trace(m.d).Paths {
					ways = append(ways, fmt.Sprint(path.Strategy, " ", path.Hops[0].Name, " ", path.Default, path.Carries))
				}
				if ways[0] != "gossip c true []" || ways[len(ways)-1] != own+" b false [voice]" {
					l.Errorf("a trace shows %q", ways)
				}

				m.b.Stop()
				time.Sleep(s)
				ping = m.a.Pinger(m.d.IPv4)
				ping.Await(100)
				l.AtMost("the round trip by the usual order", ping.ExpectNoLoss().Max, 10*ms)
			})
		})
	}
}
