package ippacket_test

import (
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
)

var (
	a4, b4 = netip.MustParseAddrPort("10.99.0.1:40000"), netip.MustParseAddrPort("10.99.0.2:22")
	a6, b6 = netip.MustParseAddrPort("[fd99::1]:40000"), netip.MustParseAddrPort("[fd99::2]:22")

	tcp4, tcp6 = ippackettest.TCP(a4, b4, ippacket.SYN), ippackettest.TCP(a6, b6, ippacket.SYN)
)

const hopByHop, routing, fragment, destinationOptions = 0, 43, 44, 60

// syn is the header of a TCP packet from a to b, less its addresses.
func syn(transport int, routed bool, f ippacket.Fragment) ippacket.Header {
	return ippacket.Header{
		Protocol: ippacket.TCP, Flags: ippacket.SYN, SourcePort: 40000, DestinationPort: 22,
		Transport: transport, SourceRouted: routed, Fragment: f,
	}
}

var sound = map[string]struct {
	packet []byte
	want   ippacket.Header
}{
	"IPv4":              {tcp4, syn(20, false, ippacket.Fragment{})},
	"IPv6":              {tcp6, syn(40, false, ippacket.Fragment{})},
	"options":           {ippackettest.Options(tcp4, 1, 148, 4, 0, 0, 0, 0, 0), syn(28, false, ippacket.Fragment{})},
	"IPv4 source route": {ippackettest.Options(tcp4, 1, 131, 7, 4, 10, 99, 0, 3), syn(28, true, ippacket.Fragment{})},
	"IPv6 source route": {ippackettest.Extension(tcp6, routing, 0, 1), syn(48, true, ippacket.Fragment{})},
	"extension headers": {
		ippackettest.Extension(ippackettest.Extension(tcp6, destinationOptions, make([]byte, 14)...), hopByHop),
		syn(64, false, ippacket.Fragment{}),
	},
	"atomic fragment":     {ippackettest.Fragment(tcp6, 9, 0, 999), syn(48, false, ippacket.Fragment{})},
	"IPv4 first fragment": {ippackettest.Fragment(tcp4, 9, 0, 64), syn(20, false, ippacket.Fragment{ID: 9, Start: 20, More: true})},
	"IPv6 first fragment": {
		ippackettest.Fragment(ippackettest.Extension(tcp6, destinationOptions), 9, 0, 64),
		syn(56, false, ippacket.Fragment{ID: 9, Start: 48, More: true}),
	},
	"IPv4 last fragment": {
		ippackettest.Fragment(tcp4, 9, 216, 999),
		ippacket.Header{Protocol: ippacket.TCP, Transport: 20, Fragment: ippacket.Fragment{ID: 9, Start: 20, Offset: 216}},
	},
	"IPv6 middle fragment": {
		ippackettest.Fragment(tcp6, 9, 64, 72),
		ippacket.Header{Protocol: ippacket.TCP, Transport: 48, Fragment: ippacket.Fragment{ID: 9, Start: 48, Offset: 64, More: true}},
	},
	"echo request": {
		ippackettest.ICMP(a6.Addr(), b6.Addr(), ippackettest.EchoRequest, 7, nil),
		ippacket.Header{Protocol: ippacket.ICMPv6, Message: ippacket.EchoRequest, SourcePort: 7, DestinationPort: 7, Transport: 40},
	},
	"error": {
		ippackettest.ICMP(a4.Addr(), b4.Addr(), ippackettest.Unreachable, 0, tcp4[:28]),
		ippacket.Header{Protocol: ippacket.ICMP, Message: ippacket.Error, Transport: 20},
	},
	"ICMPv6 in IPv4": {ippackettest.IP(a4.Addr(), b4.Addr(), ippacket.ICMPv6, nil), ippacket.Header{Protocol: ippacket.ICMPv6, Transport: 20}},
}

func TestParse(t *testing.T) {
	var got ippacket.Header // shared, so that leftovers would show
	for name, c := range sound {
		c.want.Source, c.want.Destination = a4.Addr(), b4.Addr()
		if c.packet[0]>>4 == 6 {
			c.want.Source, c.want.Destination = a6.Addr(), b6.Addr()
		}
		if !ippacket.Parse(c.packet, &got) || got != c.want {
			t.Errorf("%s:\n got %+v\nwant %+v", name, got, c.want)
		}
		for size := range c.packet {
			if ippacket.Parse(c.packet[:size], &got) {
				t.Errorf("%s: accepted when cut to %d bytes", name, size)
			}
		}
	}
}

func TestParseRefusesMalformedPackets(t *testing.T) {
	chain := tcp6
	for range 9 {
		chain = ippackettest.Extension(chain, destinationOptions)
	}
	for name, p := range map[string][]byte{
		"version 5":               append([]byte{0x55}, tcp4[1:]...),
		"short IPv4 header":       append([]byte{0x44}, tcp4[1:]...),
		"trailing bytes":          append(tcp6[:len(tcp6):len(tcp6)], 0),
		"option past the header":  ippackettest.Options(tcp4, 1, 1, 68, 4),
		"option of no length":     ippackettest.Options(tcp4, 68, 0, 0, 0),
		"tiny first fragment":     ippackettest.Fragment(tcp4, 9, 0, 8),
		"ports in a later one":    ippackettest.Fragment(ippackettest.Extension(tcp6, destinationOptions), 9, 0, 8),
		"fragment of a fragment":  ippackettest.Fragment(ippackettest.Fragment(tcp6, 9, 0, 128), 8, 0, 64),
		"endless extensions":      chain,
		"extension past the end":  ippackettest.IP(a6.Addr(), b6.Addr(), hopByHop, []byte{6, 9, 0, 0, 0, 0, 0, 0}),
		"half a fragment header":  ippackettest.IP(a6.Addr(), b6.Addr(), fragment, []byte{6, 0, 0, 1}),
		"short ICMP":              ippackettest.IP(a4.Addr(), b4.Addr(), ippacket.ICMP, []byte{3, 0, 0, 0}),
		"IPv4 address in an IPv6": ippackettest.IP(netip.MustParseAddr("::ffff:10.99.0.1"), b6.Addr(), 47, nil),
	} {
		if ippacket.Parse(p, new(ippacket.Header)) {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestQuotedNeedsOnlyThePorts(t *testing.T) {
	for size, want := range map[int]bool{0: false, 27: false, 28: true, len(tcp4): true} {
		p := ippackettest.ICMP(b4.Addr(), a4.Addr(), ippackettest.Unreachable, 0, tcp4[:size])
		var h, quoted ippacket.Header
		got := ippacket.Parse(p, &h) && ippacket.Quoted(p, &h, &quoted) != nil
		if got != want || got && (quoted.Source != a4.Addr() || quoted.DestinationPort != b4.Port()) {
			t.Errorf("quotation of %d bytes: %t, %+v", size, got, quoted)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range sound {
		f.Add(c.packet)
	}
	f.Fuzz(func(t *testing.T, p []byte) {
		var h, quoted ippacket.Header
		if !ippacket.Parse(p, &h) {
			return
		}
		if h.Transport > len(p) || h.Fragment.Start > h.Transport || h.Source.Is4() != h.Destination.Is4() {
			t.Fatalf("%x gave %+v", p, h)
		}
		if q := ippacket.Quoted(p, &h, &quoted); q != nil && quoted.Transport+8 > len(q) {
			t.Fatalf("%x quotes %+v", p, quoted)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	for name, p := range map[string][]byte{"IPv4": tcp4, "IPv6": tcp6} {
		b.Run(name, func(b *testing.B) {
			var h ippacket.Header
			b.ReportAllocs()
			for b.Loop() {
				ippacket.Parse(p, &h)
			}
		})
	}
}
