package scenarios

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/netem"
	"github.com/plait-mesh/plait/strategies"
)

const (
	ms       = time.Millisecond
	pingSize = 84
	// trickle is a stream's rate where only its survival matters.
	trickle = 500 * netem.Kbps
)

func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }

// way is which way a fault runs, seen from where the pings start.
type way string

const (
	bothWays way = "both ways"
	outward  way = "outward"
	backward way = "backward"
)

func (w way) of(s *vnet.Segment, near, far vnet.Machine) vnet.Directions {
	switch w {
	case outward:
		return s.From(near).To(far)
	case backward:
		return s.From(far).To(near)
	}
	return s.Between(near, far)
}

// eachWay plays a scenario under each strategy, for each way that its fault can run.
func eachWay(t *testing.T, scenario func(*vlab.Lab, way)) {
	for _, w := range []way{bothWays, outward, backward} {
		t.Run(string(w), func(t *testing.T) { vlab.EachStrategy(t, func(l *vlab.Lab) { scenario(l, w) }) })
	}
}

// forTree returns the limit for the lab's strategy. tree has one of its own, as it
// elects a root before it routes.
func forTree(l *vlab.Lab, tree, others time.Duration) time.Duration {
	if l.Strategy == "tree" {
		return tree
	}
	return others
}

// wiredPair is two nodes that have not started, of which the first dials the second.
func wiredPair(l *vlab.Lab) (a, b *vlab.Node, wire *vnet.Segment) {
	a, b = l.Node("a"), l.Node("b")
	return a, b, l.Link(a, b)
}

// startLinked starts nodes, and waits until their links are on UDP.
func startLinked(l *vlab.Lab, nodes ...*vlab.Node) {
	l.Helper()
	l.Start(nodes...)
	l.AwaitLinks(nodes...)
}

func awaitBothCarriers(a, b *vlab.Node, carrier status.Carrier) time.Duration {
	return a.AwaitCarrier(b, carrier) + b.AwaitCarrier(a, carrier)
}

// steadyPinger starts pinging once the nodes have had a second of traffic.
func steadyPinger(from, to *vlab.Node) *vlab.Pinger {
	warmUp := from.Pinger(to.IPv4)
	warmUp.Await(100)
	warmUp.Stop()
	ping := from.Pinger(to.IPv4)
	ping.Await(1)
	return ping
}

// outage waits until pings flow again, and returns their longest silence.
func outage(ping *vlab.Pinger) time.Duration {
	ping.Await(100)
	return ping.Stop().Silence
}

// expectFlow fails the test unless a stream delivers more, and then stops it.
func expectFlow(l *vlab.Lab, stream *vlab.Stream) vlab.Transfer {
	l.Helper()
	before := stream.Progress().Bytes
	l.Wait("the stream delivers more", func() bool { return stream.Progress().Bytes > before })
	return stream.Stop()
}

// bytesPerSecond measures a wire, in both directions and with all headers.
func bytesPerSecond(wire *vnet.Segment, period time.Duration) float64 {
	before := wire.Bytes()
	time.Sleep(period)
	return float64(wire.Bytes()-before) / period.Seconds()
}
