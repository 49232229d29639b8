package dataplane

import (
	"bytes"
	"maps"
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
)

var group = netip.MustParseAddr("239.1.2.3")

// listeningLine is a line whose last node listens to the group. It counts the first one's reports.
func listeningLine(t *testing.T) (a, b, c *node, reports *int) {
	a, b, c = line(t)
	a.shakeHands(c)
	a.member.Shortcuts = map[routing.NodeID]bool{3: true} // so that it is in touch
	a.Directory.Store(directory.New(a.member, map[routing.NodeID]*directory.Member{3: c.member}, directory.Choices{}))
	reports = new(int)
	for _, n := range []*node{a, c} {
		n.Multicast.Store(&Multicast{
			Groups: []netip.Prefix{netip.PrefixFrom(group, 8)}, Listeners: map[netip.Addr][]routing.NodeID{group: {3, 4}},
			Rate: 1e6, Reported: func() { *reports++ },
		})
	}
	return a, b, c, reports
}

func secretDatagram(from, to netip.Addr) []byte {
	p := ippackettest.UDP(netip.AddrPortFrom(from, 1), netip.AddrPortFrom(to, 2))
	copy(p[len(p)-6:], "secret")
	return p
}

func TestADatagramForAGroupIsSealedAndAllocatesNothing(t *testing.T) {
	a, b, c, _ := listeningLine(t)
	p, secret := secretDatagram(addressOf(1), group), []byte("secret")
	allocations := testing.AllocsPerRun(20, func() {
		a.send(p, 1)
		onTheWire := b.take()
		if b.receive(onTheWire); bytes.Contains(onTheWire, secret) {
			t.Error("the relay could read it")
		}
		c.receive(c.take())
	})
	if c.sink.count != 21 || !bytes.Equal(c.sink.last, p) || b.sink.count > 0 || allocations > 0 {
		t.Errorf("%d arrived, with %v allocations each", c.sink.count, allocations)
	}
}

func TestBothEndsRefuseWhatIsNoDatagramOfTheSendersForAListedGroup(t *testing.T) {
	a, b, c, reports := listeningLine(t)
	own := addressOf(1)
	for name, row := range map[string]struct {
		packet               []byte
		atSender, atReceiver string
	}{
		"another's source":    {secretDatagram(addressOf(2), group), "forged_source", "forged_source"},
		"a link-local source": {secretDatagram(netip.MustParseAddr("169.254.0.1"), group), "forged_source", "forged_source"},
		"one of IPv6":         {secretDatagram(netip.MustParseAddr("fe80::1"), netip.MustParseAddr("ff02::fb")), "multicast", "forged_source"},
		"an unlisted group":   {secretDatagram(own, netip.MustParseAddr("224.0.0.1")), "multicast", "wrong_destination"},
		"IGMP":                {ippackettest.IP(own, group, ippacket.IGMP, make([]byte, 8)), "multicast", "wrong_destination"},
		"a redirect":          {ippackettest.ICMP(own, group, ippackettest.Redirect, 0, nil), "multicast", "wrong_destination"},
		"TCP":                 {ippackettest.IP(own, group, ippacket.TCP, make([]byte, 20)), "multicast", "wrong_destination"},
	} {
		a.send(row.packet, 1)
		if got := a.drops(); !maps.Equal(got, map[string]uint64{row.atSender: 1}) {
			t.Errorf("%s: the sender dropped %v", name, got)
		}
		a.worker.Send(a.SessionWith(c.member), frame.Packet, row.packet)
		a.worker.Flush()
		b.receive(b.take())
		c.receive(c.take())
		if got := c.drops(); !maps.Equal(got, map[string]uint64{row.atReceiver: 1}) || c.sink.count > 0 {
			t.Errorf("%s: the receiver dropped %v", name, got)
		}
	}
	if *reports != 2 {
		t.Errorf("%d packets were taken for reports", *reports)
	}
}
