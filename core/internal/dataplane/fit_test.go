package dataplane

import (
	"net/netip"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/internal/offload/offloadtest"
)

const (
	senderMTU  = 1380
	tcpHeaders = 40
)

func (n *node) tcpTo(other *node, size int) []byte {
	return offloadtest.Packet{
		From: netip.AddrPortFrom(addressOf(n.member.ID), 40000), To: netip.AddrPortFrom(addressOf(other.member.ID), 80),
		DontFragment: true, Partial: true, Flags: header.TCPFlagAck, Payload: make([]byte, size),
	}.Bytes()
}

// survey sends one from a to c, by way of relay, and gives a the answer.
func survey(a, b, c *node, relay func(f []byte)) {
	s, via := a.SessionWith(c.member), a.Route(nil, c.member.ID)
	a.worker.SendSurvey(s, via, 7)
	a.worker.Flush()
	relay(b.take())
	c.receive(c.take())
	found := c.posted[len(c.posted)-1].Surveyed
	if found.Number != 7 {
		a.t.Fatalf("survey 7 arrived as %d", found.Number)
	}
	s.Surveys.Store(&map[Way]Survey{via.Way(): found.Survey})
}

// carry passes so much TCP data on from b to c, and returns the size of each datagram.
func carry(b, c *node, data int) (sizes []int) {
	for data > 0 {
		datagram := b.take()
		sizes, data = append(sizes, len(datagram)), data-(len(datagram)-frame.Overhead-tcpHeaders)
		b.receive(datagram)
		c.receive(c.take())
	}
	return sizes
}

func TestTCPIsCutToItsWholePath(t *testing.T) {
	const fast, slow = 60_000, 2 * (senderMTU - tcpHeaders)
	for name, test := range map[string]struct {
		near, far, data int
		oldRelay        bool
		change          func(a, c *node)
		frame           int
	}{
		"Ethernet":               {near: 1472, far: 1472, data: fast, frame: 1472},
		"IPv6":                   {near: 1452, far: 1452, data: fast, frame: 1344},
		"IPv6 and a slow flow":   {near: 1452, far: 1452, data: slow, frame: 1452},
		"jumbo frames":           {near: 8972, far: 8972, data: fast, frame: 8896},
		"a narrow far link":      {near: 8972, far: 1232, data: fast, frame: 1216},
		"a narrow near link":     {near: 1232, far: 8972, data: fast, frame: 1216},
		"a relay that is silent": {near: 8972, far: 8972, data: fast, oldRelay: true, frame: 1444},
		"several paths":          {near: 8972, far: 8972, data: fast, change: func(a, _ *node) { a.SetClasses([]Class{{Paths: Spread}}) }, frame: 1444},
		"a gateway's client": {near: 8972, far: 8972, data: fast, frame: 1444, change: func(_, c *node) {
			c.member.Clients = []netip.Prefix{netip.PrefixFrom(addressOf(c.member.ID), 32)}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			a, b, c := line(t)
			a.shakeHands(c)
			a.Neighbours.Get(2).SetLimit(test.near)
			b.Neighbours.Get(3).SetLimit(test.far)
			if test.change != nil {
				test.change(a, c)
			}
			survey(a, b, c, func(datagram []byte) {
				if f := frame.Frame(datagram); test.oldRelay {
					f.SetHop(0, f.Hops()-1)
					b.inject(c, f)
				} else {
					b.receive(f)
				}
			})
			a.worker.FromDeviceSuper(a.tcpTo(c, test.data), senderMTU)
			a.worker.Flush()
			sizes := carry(b, c, test.data)
			if slices.Min(sizes[:len(sizes)-1]) != test.frame || slices.Max(sizes) != test.frame || c.sink.count != len(sizes) {
				t.Errorf("%d packets came in frames of %v; want %d", c.sink.count, slices.Compact(sizes), test.frame)
			}
			if larger := test.frame-frame.Overhead > senderMTU; larger != (c.sink.segment == senderMTU) {
				t.Errorf("the device was told of segments of %d bytes", c.sink.segment)
			}
		})
	}
}

func TestALoneSegmentIsCutRatherThanSentInPieces(t *testing.T) {
	a, b, c := line(t)
	a.shakeHands(c)
	b.Neighbours.Get(3).SetLimit(1232)
	survey(a, b, c, func(f []byte) { b.receive(f) })
	p := a.tcpTo(c, senderMTU-tcpHeaders)
	a.send(p, 1)
	if sizes := carry(b, c, len(p)-tcpHeaders); !slices.Equal(sizes, []int{1232, 316}) || c.sink.count != 2 {
		t.Errorf("%d packets came in frames of %v", c.sink.count, sizes)
	}
	if !slices.Equal(p, a.tcpTo(c, senderMTU-tcpHeaders)) {
		t.Error("the device's packet was changed")
	}
}

func TestASuperPacketWaitsForKeysInItsSendersSegments(t *testing.T) {
	a, b, c := line(t)
	a.worker.FromDeviceSuper(a.tcpTo(c, 3*(senderMTU-tcpHeaders)), senderMTU)
	a.shakeHands(c)
	a.worker.Release(a.SessionWith(c.member))
	if sizes := carry(b, c, 3*(senderMTU-tcpHeaders)); !slices.Equal(sizes, []int{1444, 1444, 1444}) || c.sink.count != 3 {
		t.Errorf("%d packets came in frames of %v", c.sink.count, sizes)
	}
}

func TestTheEndOfASuperPacketLeavesBeforeTheNextPacket(t *testing.T) {
	for _, sameTarget := range []bool{true, false} {
		a, b, c := line(t)
		a.shakeHands(c)
		next := a.packetTo(b, 1000) // which has no keys
		if sameTarget {
			next = a.packetTo(c, 1000)
		}
		const data = 3000
		a.worker.FromDeviceSuper(a.tcpTo(c, data), senderMTU)
		a.worker.FromDevice(next, true)
		a.worker.Flush()
		if sizes := carry(b, c, data); !slices.Equal(sizes, []int{1444, 1444, 424}) || c.sink.count != 3 {
			t.Errorf("%d packets came in frames of %v", c.sink.count, sizes)
		}
	}
}

func TestCuttingAllocatesNothing(t *testing.T) {
	a, b, c := line(t)
	a.shakeHands(c)
	survey(a, b, c, func(f []byte) { b.receive(f) })
	original := a.tcpTo(c, 20*1240)
	p := slices.Clone(original)
	move := func() {
		a.worker.FromDeviceSuper(p[:copy(p, original)], 1240)
		a.worker.Flush()
		for range 20 {
			b.receive(b.take())
			c.receive(c.take())
		}
	}
	for range 10 { // buffers are made on first use
		move()
	}
	if allocations := testing.AllocsPerRun(20, move); allocations > 0 || c.sink.segment != 1240 {
		t.Errorf("%v allocations for a super-packet in segments of %d", allocations, c.sink.segment)
	}
}
