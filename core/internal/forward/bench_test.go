package forward

import (
	"fmt"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/firewall"
	"github.com/plait-mesh/plait/core/internal/frame"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/udp"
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
		n.Firewall.Store(firewall.New([]config.Rule{{Protocol: config.ProtocolUDP}}))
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
	p := newPipeline(t)
	if allocations := testing.AllocsPerRun(100, p.move); allocations > 0 || p.c.sink.count != 101*burst {
		t.Errorf("%v allocations for each burst, and %d packets delivered", allocations, p.c.sink.count)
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

// BenchmarkRoutes relays frames that each go to another destination than the last,
// so that every one needs a lookup. The first two cases differ only in the table.
// The third is the worst for the processor's caches.
func BenchmarkRoutes(b *testing.B) {
	for _, c := range []struct{ routes, used int }{{10, 10}, {10_000, 10}, {10_000, 10_000}} {
		b.Run(fmt.Sprintf("routes=%d/used=%d", c.routes, c.used), func(b *testing.B) {
			p := newPipeline(b)
			var actions []routing.Action
			for i := range c.routes {
				actions = append(actions, routing.SetRoute{Destination: routing.NodeID(100 + i), Via: 3})
			}
			p.b.apply(actions...)
			var batch udp.Batch
			var nonce frame.Nonce
			frames := 0
			for b.Loop() {
				for range burst {
					f := frame.Frame(batch.Reserve(1452))
					f.SetEnds(p.a.table.ID, 1, routing.NodeID(100+frames%c.used*7919%c.routes))
					f.SetHop(0, 10)
					p.a.Neighbours.Get(2).Send(&batch, f, &nonce)
					frames++
				}
				batch.Flush()
				p.spent[1] += p.pass(p.b)
				p.take(p.c)
			}
			b.ReportMetric(float64(p.spent[1])/float64(frames), "relay-ns/frame")
		})
	}
}
