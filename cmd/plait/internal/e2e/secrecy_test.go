//go:build linux

package e2e

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

func TestARelaySeesNoPlaintext(t *testing.T) {
	const transfer = 1e6
	l := newLab(t)
	line := l.Line("a", "relay", "c")
	a, relay, c := line[0], line[1], line[2]
	// One hop on each carrier.
	l.Between(relay, c).Drop(lab.UDP)
	startPromptly(l, line...)
	a.AwaitCarrier(relay, status.UDP)
	relay.AwaitCarrier(c, status.TCP)

	wires := map[string]*lab.Capture{"UDP": relay.Capture("eth0"), "TCP": relay.Capture("eth1")}
	relayTUN, endTUN := relay.Capture("plait0"), c.Capture("plait0")
	a.Reach(c.IPv4)
	a.SendUDP(c, c.IPv6, 20, 1000)
	a.SendTCP(c, c.IPv4, transfer)

	if !endTUN.Stop().Contain(lab.Marker) {
		t.Fatal("even the destination saw no plaintext, so the search is blind")
	}
	for carrier, wire := range wires {
		if packets := wire.Stop(); packets.Contain(lab.Marker) || packets.Bytes() < transfer {
			t.Errorf("the hop on %s carried %d bytes; plaintext among them: %v", carrier, packets.Bytes(), packets.Contain(lab.Marker))
		}
	}
	if relayTUN.Stop().Contain(lab.Marker) {
		t.Error("plaintext crossed the relay's TUN device")
	}
}

func TestAForgedSourceIsDropped(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b", "c")
	a, b, c := line[0], line[1], line[2]
	l.Start(line...)
	a.Reach(c.IPv4)
	to := netip.AddrPortFrom(c.IPv4, 4000)
	inbox := c.ListenUDP(to)
	from := func(source netip.Addr, text string) lab.Datagram {
		return lab.Datagram{From: netip.AddrPortFrom(source, 4000), To: to, Data: []byte(text)}
	}

	before := drops(a, c)
	a.Inject(from(b.IPv4, "as another member"), from(c.IPv4.Next(), "as nobody"), from(l.Between(a, b).Port(a).IPv4, "from outside"))
	l.Wait("the forgeries are counted", func() bool { return drops(a, c) >= before+3 })
	a.Inject(from(a.IPv4, "genuine"))
	expectDatagram(t, inbox, "genuine")
}

func TestReplayedAndAlteredDatagramsChangeNothing(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b")
	a, b := line[0], line[1]
	wire := l.Between(a, b)
	wire.Unbatch()
	startPromptly(l, line...)
	a.AwaitCarrier(b, status.UDP)
	a.Reach(b.IPv4)
	to := netip.AddrPortFrom(b.IPv4, 4000)
	inbox := b.ListenUDP(to)
	say := func(text string) {
		a.Inject(lab.Datagram{From: netip.AddrPortFrom(a.IPv4, 4000), To: to, Data: []byte(text)})
		expectDatagram(t, inbox, text)
	}

	capture := b.Capture("eth0")
	say("once only")
	recorded := slices.DeleteFunc(capture.Stop().Datagrams(), func(d lab.Datagram) bool { return d.To.Addr() != wire.Port(b).IPv4 })
	if len(recorded) == 0 {
		t.Fatal("no datagram was recorded")
	}

	linksHold, before := watchLinks(t, line...), drops(b)
	var sent uint64
	for _, d := range recorded {
		copies := []lab.Datagram{d}
		for i := range min(len(d.Data), 128) {
			altered := d
			altered.Data = slices.Clone(d.Data)
			altered.Data[i] ^= 1
			copies = append(copies, altered)
		}
		a.Inject(copies...)
		sent += uint64(len(copies))
		l.Wait("each copy is counted as a drop", func() bool { return drops(b) >= before+sent })
	}
	say("the next")
	linksHold()
}

// expectDatagram fails the test unless the next datagram holds the text.
func expectDatagram(t *testing.T, inbox *net.UDPConn, want string) {
	t.Helper()
	buffer := make([]byte, defaultMTU)
	_ = inbox.SetReadDeadline(time.Now().Add(lab.Patience))
	size, err := inbox.Read(buffer)
	if got := string(buffer[:size]); got != want {
		t.Fatalf("received %q (%v), want %q", got, err, want)
	}
}
