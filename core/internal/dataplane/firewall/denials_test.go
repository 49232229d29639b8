package firewall

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

var scanner, visitor = &identity.Certificate{Name: "scanner", ID: 1}, &identity.Certificate{Name: "visitor", ID: 2}

func synTo(port uint16) *ippacket.Header {
	return &ippacket.Header{
		Source: netip.AddrFrom4([4]byte{10, 99, 0, 2}), Destination: netip.AddrFrom4([4]byte{10, 99, 0, 1}),
		Protocol: ippacket.TCP, SourcePort: 40000, DestinationPort: port,
	}
}

func spell(denials []status.Denial) (lines []string) {
	for _, d := range denials {
		lines = append(lines, fmt.Sprintln(d.Member, d.Source, d.Protocol, d.Destination, d.Port))
	}
	return lines
}

func TestADenialTellsSourceProtocolAndPort(t *testing.T) {
	var d Denials
	from, to := netip.MustParseAddr("fd99::2"), netip.MustParseAddr("fd99::1")
	for i, h := range []*ippacket.Header{
		synTo(5432),
		{Source: from, Destination: to, Protocol: ippacket.UDP, SourcePort: 1, DestinationPort: 53},
		{Source: from, Destination: to, Protocol: ippacket.UDP, SourcePort: 2, DestinationPort: 53},
		{Source: from, Destination: to, Protocol: ippacket.UDP, Fragment: ippacket.Fragment{Offset: 1200}},
		{Source: from, Destination: to, Protocol: ippacket.ICMPv6, Message: ippacket.EchoRequest, DestinationPort: 77},
		{Source: from, Destination: to, Protocol: 47},
		synTo(5432),
	} {
		d.Note(h, visitor, time.Duration(i)*time.Second)
	}
	want := []string{"visitor 10.99.0.2 tcp 10.99.0.1 5432\n", "visitor fd99::2 47 fd99::1 0\n", "visitor fd99::2 icmp fd99::1 0\n", "visitor fd99::2 udp fd99::1 53\n"}
	if got := spell(d.Latest()); !slices.Equal(got, want) {
		t.Errorf("the latest are %q, want %q", got, want)
	}
	if first, second := d.TakeDue(), d.TakeDue(); len(first) != len(want) || len(second) > 0 {
		t.Errorf("%d are due, and then %d", len(first), len(second))
	}
}

func TestAPortScanHidesNoOtherMemberAndIsLoggedSparingly(t *testing.T) {
	var d Denials
	logged := map[string]int{}
	for i := range 60_000 {
		now := time.Duration(i) * time.Millisecond
		if d.Note(synTo(uint16(i)), scanner, now); i == 30_000 {
			d.Note(synTo(22), visitor, now)
		}
		for _, due := range d.TakeDue() {
			logged[due.Member]++
		}
	}
	latest := d.Latest()
	if len(latest) != maxDenials || latest[0].Port < 59_000 || latest[maxDenials-1].Member != "visitor" {
		t.Errorf("the latest are %q", spell(latest))
	}
	if logged["visitor"] != 1 || logged["scanner"] != logBurst+5 {
		t.Errorf("the lines of a minute: %v", logged)
	}
}

func TestAFloodToOnePortHidesNoOtherPort(t *testing.T) {
	var d Denials
	for range 1000 {
		d.Note(synTo(80), scanner, 0)
	}
	if d.Note(synTo(22), scanner, 0); len(d.Latest()) != 2 {
		t.Errorf("the latest are %q", spell(d.Latest()))
	}
}

func TestDenialsAreNotedConcurrently(t *testing.T) {
	var (
		d       Denials
		workers sync.WaitGroup
	)
	for range 4 {
		workers.Go(func() {
			for i := range 200 {
				d.Note(synTo(uint16(i%3)), scanner, time.Duration(i)*time.Second)
				d.TakeDue()
			}
		})
	}
	if workers.Wait(); len(d.Latest()) != 3 {
		t.Errorf("the latest are %q", spell(d.Latest()))
	}
}

// flood returns a way to have one more packet denied, a step later and so many ports on.
func flood(step time.Duration, ports uint16) func() {
	d, h, now := &Denials{Due: func() {}}, synTo(1), time.Duration(0)
	return func() {
		now, h.DestinationPort = now+step, h.DestinationPort+ports
		d.Note(h, scanner, now)
	}
}

func TestADenialAllocatesNothing(t *testing.T) {
	for name, deny := range map[string]func(){"a repeat": flood(0, 0), "over the quota": flood(0, 1), "noted and due": flood(logEvery, 1)} {
		if n := testing.AllocsPerRun(100, deny); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}
