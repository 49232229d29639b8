package reallinks

import (
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/strategies"
)

const (
	ms = time.Millisecond
	s  = time.Second
)

func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }

// twentyASecond is the traffic that the promises on loss are for.
var twentyASecond = vlab.PingOptions{Every: 50 * ms}

// start runs nodes with no shortcuts, until their links have been measured.
func start(l *vlab.Lab, nodes ...*vlab.Node) {
	for _, n := range nodes {
		n.Config.Shortcuts = false
	}
	l.Start(nodes...)
	l.AwaitLinks(nodes...)
	time.Sleep(10 * s)
}

// diamond has two paths from a to d: a quick one by b, and one by c with three
// times its delay.
type diamond struct {
	l          *vlab.Lab
	a, b, c, d *vlab.Node
}

func newDiamond(l *vlab.Lab) diamond {
	ring := l.Ring("a", "b", "d", "c")
	m := diamond{l, ring[0], ring[1], ring[3], ring[2]}
	for relay, delay := range map[*vlab.Node]time.Duration{m.b: 2 * ms, m.c: 6 * ms} {
		l.Between(m.a, relay).Set(netem.Conditions{Delay: delay})
		l.Between(relay, m.d).Set(netem.Conditions{Delay: delay})
	}
	return m
}

func (m diamond) start() diamond {
	start(m.l, m.a, m.b, m.c, m.d)
	return m
}

// relay is the one that a's traffic for d crosses, once some has flowed.
func (m diamond) relay() (inUse, other *vlab.Node) {
	m.a.Reach(m.d.IPv4)
	if m.a.RouteTo(m.d).Via == "b" {
		return m.b, m.c
	}
	return m.c, m.b
}

func (m diamond) avoids(relay *vlab.Node) bool {
	out, back := m.a.RouteTo(m.d).Via, m.d.RouteTo(m.a).Via
	return out != "" && back != "" && out != relay.Name && back != relay.Name
}

// terms edits the block in which a node names a peer.
func terms(n, peer *vlab.Node, edit func(*config.Peer)) {
	n.Config.Peers = slices.Clone(n.Config.Peers)
	edit(&n.Config.Peers[slices.IndexFunc(n.Config.Peers, func(p config.Peer) bool { return p.Name == peer.Name })])
}

// perSecond measures the bytes on a wire, in both directions and with all headers.
func perSecond(wire *vnet.Segment, period time.Duration) int {
	before := wire.Bytes()
	time.Sleep(period)
	return int(float64(wire.Bytes()-before) / period.Seconds())
}

func relayed(n *vlab.Node) uint64 { return n.Status().Traffic.Relayed.Packets }

// asGoodAsBare ends two pingers, and compares them.
func asGoodAsBare(l *vlab.Lab, what string, ping, control *vlab.Pinger) {
	l.Helper()
	got, bare := ping.Finish(), control.Finish()
	if l.AtMost("the silence with "+what, got.Silence, bare.Silence+300*ms); got.Lost > bare.Lost || got.Duplicates > 0 {
		l.Errorf("with %s: %v, where the bare link has %v", what, got, bare)
	}
}
