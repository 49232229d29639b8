package dataplane

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/routing"
)

const burst = 44 // full-size frames in one GSO send

// pipeline moves bursts from a through b to c, with a firewall at both ends.
type pipeline struct {
	a, b, c *node
	packet  []byte
	taken   [burst][]byte
	spent   [3]time.Duration // sending, relaying, receiving
}

func newPipeline(t testing.TB) *pipeline {
	a, b, c := line(t)
	a.shakeHands(c)
	for _, n := range []*node{a, c} {
		n.Firewall.Store(firewall.New([]firewall.Rule{{Protocol: firewall.UDP}}))
	}
	p := &pipeline{a: a, b: b, c: c, packet: a.packetTo(c, 1380)}
	for range 10 { // buffers and flows are made on first use
		p.move()
	}
	p.spent, c.sink.count = [3]time.Duration{}, 0
	return p
}

func (p *pipeline) move() {
	began := time.Now()
	p.a.send(p.packet, burst)
	p.spent[0] += time.Since(began)
	p.spent[1] += p.pass(p.b)
	p.spent[2] += p.pass(p.c)
}

func (p *pipeline) take(n *node) {
	for i := range p.taken {
		p.taken[i] = n.take()
	}
}

func (p *pipeline) pass(n *node) time.Duration {
	p.take(n)
	began := time.Now()
	n.receive(p.taken[:]...)
	return time.Since(began)
}

func TestNoAllocationPerPacket(t *testing.T) {
	for _, classes := range [][]Class{nil, {{Paths: Spread}}, {{Paths: Duplicate, Strategy: "absent"}}} {
		p := newPipeline(t)
		p.a.SetClasses(classes)
		if allocations := testing.AllocsPerRun(100, p.move); allocations > 0 || p.c.sink.count != 101*burst {
			t.Errorf("with %v: %v allocations for each burst, and %d packets delivered", classes, allocations, p.c.sink.count)
		}
	}
}

// BenchmarkPipeline sends, relays and receives a burst of full-size packets in
// each operation, over real sockets. Its allocations are those of all three.
func BenchmarkPipeline(b *testing.B) {
	p := newPipeline(b)
	b.ReportAllocs()
	for b.Loop() {
		p.move()
	}
	for i, stage := range []string{"send", "relay", "receive"} {
		b.ReportMetric(float64(p.spent[i])/float64(p.c.sink.count), stage+"-ns/packet")
	}
}

// spread is a relay with some routes, and traffic for some of them.
type spread struct {
	*pipeline
	routes, used int
	frames       int
	batch        underlay.Batch
	nonce        frame.Nonce
}

func newSpread(t testing.TB, routes, used int, idle time.Duration) *spread {
	s := &spread{pipeline: newPipeline(t), routes: routes, used: used}
	var actions []routing.Action
	for i := range routes {
		actions = append(actions, routing.SetRoute{Destination: routing.NodeID(100 + i), Via: 3, Idle: idle})
	}
	s.b.apply(actions...)
	return s
}

// relay passes on a burst. Each frame goes to another destination than the last, and so needs a lookup.
func (s *spread) relay() {
	for range burst {
		f := frame.Frame(s.batch.Reserve(1452))
		f.SetEnds(s.a.table.ID, 1, routing.NodeID(100+s.frames%s.used*7919%s.routes))
		f.SetHop(0, 10)
		s.a.Neighbours.Get(2).Send(&s.batch, f, &s.nonce)
		s.frames++
	}
	s.batch.Flush()
	s.spent[1] += s.pass(s.b)
	s.take(s.c)
}

// BenchmarkRoutes times relays with small and large tables. They take turns, so
// that a drift in the machine's speed hits all alike.
func BenchmarkRoutes(b *testing.B) {
	const burstsInATurn = 500
	cases := map[string]*spread{
		"10":            newSpread(b, 10, 10, 0),
		"10000-few":     newSpread(b, 10_000, 10, 0),
		"10000-all":     newSpread(b, 10_000, 10_000, 0),
		"10000-timeout": newSpread(b, 10_000, 10_000, time.Hour),
	}
	for b.Loop() {
		for _, s := range cases {
			for range burstsInATurn {
				s.relay()
			}
		}
	}
	b.ReportMetric(0, "ns/op")
	for name, s := range cases {
		b.ReportMetric(float64(s.spent[1])/float64(s.frames), name+"-ns/frame")
	}
}
