package multipath

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/strategies"
)

const (
	ms = time.Millisecond
	s  = time.Second
)

func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }

// withAlternates plays a scenario under each strategy that has an alternate wherever a diamond parts.
func withAlternates(t *testing.T, scenario func(*vlab.Lab)) {
	for _, strategy := range []string{"gossip", "peis"} {
		t.Run(strategy, func(t *testing.T) {
			t.Parallel()
			vlab.Run(t, func(l *vlab.Lab) {
				l.Strategy = strategy
				scenario(l)
			})
		})
	}
}

func start(l *vlab.Lab, nodes ...*vlab.Node) {
	l.Start(nodes...)
	l.AwaitLinks(nodes...)
	time.Sleep(10 * s)
}

func take(paths config.Paths, nodes ...*vlab.Node) {
	for _, n := range nodes {
		n.Config.Traffic = []config.Traffic{{Name: "all", Paths: paths}}
	}
}

// diamond has two like paths from a to d.
type diamond struct {
	l          *vlab.Lab
	a, b, c, d *vlab.Node
}

func newDiamond(l *vlab.Lab, conditions netem.Conditions) diamond {
	ring := l.Ring("a", "b", "d", "c")
	for i, n := range ring {
		l.Between(n, ring[(i+1)%len(ring)]).Set(conditions)
	}
	return diamond{l, ring[0], ring[1], ring[3], ring[2]}
}

func (m diamond) start(more ...*vlab.Node) diamond {
	start(m.l, append(more, m.a, m.b, m.c, m.d)...)
	m.a.Reach(m.d.IPv4)
	return m
}

func (m diamond) relay() *vlab.Node {
	return map[string]*vlab.Node{"b": m.b, "c": m.c}[m.a.RouteTo(m.d).Via]
}

// office is a site with two uplinks, each to a provider's router, and a hub on the internet.
type office struct {
	l             *vlab.Lab
	site, hub     *vlab.Node
	provider      *vlab.Host
	internet      *vnet.Segment
	fibre, mobile *vnet.Segment
}

// newOffice has the default route by mobile, which is behind a NAT. Nobody dials yet.
func newOffice(l *vlab.Lab, backup bool) office {
	o := office{l: l, site: l.Node("site"), hub: l.Node("hub")}
	provider := l.Host("provider")
	o.provider = provider
	o.internet, o.fibre = l.LAN(o.hub, provider), l.Wire(o.site, provider)
	o.mobile = l.NAT(vnet.Symmetric, o.internet, o.site).Inside
	o.site.Gateway(o.fibre.Port(provider))
	o.hub.Route(o.fibre.Prefix, o.internet.Port(provider))
	o.fibre.Set(netem.Conditions{Delay: 4 * ms})
	o.mobile.Set(netem.Conditions{Delay: 20 * ms})
	o.site.Config.Uplinks = []config.Uplink{
		{Name: "fibre", Interface: o.fibre.Port(o.site).Name},
		{Name: "mobile", Interface: o.mobile.Port(o.site).Name, Backup: backup},
	}
	return o
}

func (o office) start() office {
	if len(o.hub.Config.Peers) == 0 {
		o.site.DialAt("hub", vlab.Endpoint(o.internet.Port(o.hub).Address()))
	}
	start(o.l, o.site, o.hub)
	o.l.Wait("the link has both paths", func() bool { return len(*o.site.Peer(o.hub).Paths) == 2 && o.leadsBy("fibre") })
	o.site.Reach(o.hub.IPv4)
	return o
}

// leadsBy reports whether both ends have an uplink for their lead.
func (o office) leadsBy(uplink string) bool {
	ours, theirs := o.site.Peer(o.hub), o.hub.Peer(o.site)
	return ours.State == status.Up && theirs.State == status.Up && (*ours.Paths)[0].Uplink == uplink && (*theirs.Paths)[0].PeerUplink == uplink
}

func perSecond(wire *vnet.Segment, period time.Duration) int {
	before := wire.Bytes()
	time.Sleep(period)
	return int(float64(wire.Bytes()-before) / period.Seconds())
}
