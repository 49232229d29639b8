package packet_test

import (
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/core/internal/packet"
	"github.com/plait-mesh/plait/core/internal/packet/packettest"
)

var (
	a4, b4 = netip.MustParseAddrPort("10.99.0.1:40000"), netip.MustParseAddrPort("10.99.0.2:22")
	a6, b6 = netip.MustParseAddrPort("[fd99::1]:40000"), netip.MustParseAddrPort("[fd99::2]:22")

	tcp4, tcp6 = packettest.TCP(a4, b4, packet.SYN), packettest.TCP(a6, b6, packet.SYN)
)

const hopByHop, routing, fragment, destinationOptions = 0, 43, 44, 60

// syn is the header of a TCP packet from a to b, less its addresses.
func syn(transport int, routed bool, f packet.Fragment) packet.Header {
	return packet.Header{
		Protocol: packet.TCP, Flags: packet.SYN, SourcePort: 40000, DestinationPort: 22,
		Transport: transport, SourceRouted: routed, Fragment: f,
	}
}

var sound = map[string]struct {
	packet []byte
	want   packet.Header
}{
	"IPv4":              {tcp4, syn(20, false, packet.Fragment{})},
	"IPv6":              {tcp6, syn(40, false, packet.Fragment{})},
	"options":           {packettest.Options(tcp4, 1, 148, 4, 0, 0, 0, 0, 0), syn(28, false, packet.Fragment{})},
	"IPv4 source route": {packettest.Options(tcp4, 1, 131, 7, 4, 10, 99, 0, 3), syn(28, true, packet.Fragment{})},
	"IPv6 source route": {packettest.Extension(tcp6, routing, 0, 1), syn(48, true, packet.Fragment{})},
	"extension headers": {
		packettest.Extension(packettest.Extension(tcp6, destinationOptions, make([]byte, 14)...), hopByHop),
		syn(64, false, packet.Fragment{}),
	},
	"atomic fragment":     {packettest.Fragment(tcp6, 9, 0, 999), syn(48, false, packet.Fragment{})},
	"IPv4 first fragment": {packettest.Fragment(tcp4, 9, 0, 64), syn(20, false, packet.Fragment{ID: 9, Start: 20, More: true})},
	"IPv6 first fragment": {
		packettest.Fragment(packettest.Extension(tcp6, destinationOptions), 9, 0, 64),
		syn(56, false, packet.Fragment{ID: 9, Start: 48, More: true}),
	},
	"IPv4 last fragment": {
		packettest.Fragment(tcp4, 9, 216, 999),
		packet.Header{Protocol: packet.TCP, Transport: 20, Fragment: packet.Fragment{ID: 9, Start: 20, Offset: 216}},
	},
	"IPv6 middle fragment": {
		packettest.Fragment(tcp6, 9, 64, 72),
		packet.Header{Protocol: packet.TCP, Transport: 48, Fragment: packet.Fragment{ID: 9, Start: 48, Offset: 64, More: true}},
	},
	"echo request": {
		packettest.ICMP(a6.Addr(), b6.Addr(), packettest.EchoRequest, 7, nil),
		packet.Header{Protocol: packet.ICMPv6, Message: packet.EchoRequest, SourcePort: 7, DestinationPort: 7, Transport: 40},
	},
	"error": {
		packettest.ICMP(a4.Addr(), b4.Addr(), packettest.Unreachable, 0, tcp4[:28]),
		packet.Header{Protocol: packet.ICMP, Message: packet.Error, Transport: 20},
	},
	"ICMPv6 in IPv4": {packettest.IP(a4.Addr(), b4.Addr(), packet.ICMPv6, nil), packet.Header{Protocol: packet.ICMPv6, Transport: 20}},
}

func TestParse(t *testing.T) {
	var got packet.Header // shared, so that leftovers would show
	for name, c := range sound {
		c.want.Source, c.want.Destination = a4.Addr(), b4.Addr()
		if c.packet[0]>>4 == 6 {
			c.want.Source, c.want.Destination = a6.Addr(), b6.Addr()
		}
		if !packet.Parse(c.packet, &got) || got != c.want {
			t.Errorf("%s:\n got %+v\nwant %+v", name, got, c.want)
		}
		for size := range c.packet {
			if packet.Parse(c.packet[:size], &got) {
				t.Errorf("%s: accepted when cut to %d bytes", name, size)
			}
		}
	}
}

func TestParseRefusesMalformedPackets(t *testing.T) {
	chain := tcp6
	for range 9 {
		chain = packettest.Extension(chain, destinationOptions)
	}
	for name, p := range map[string][]byte{
		"version 5":               append([]byte{0x55}, tcp4[1:]...),
		"short IPv4 header":       append([]byte{0x44}, tcp4[1:]...),
		"trailing bytes":          append(tcp6[:len(tcp6):len(tcp6)], 0),
		"option past the header":  packettest.Options(tcp4, 1, 1, 68, 4),
		"option of no length":     packettest.Options(tcp4, 68, 0, 0, 0),
		"tiny first fragment":     packettest.Fragment(tcp4, 9, 0, 8),
		"ports in a later one":    packettest.Fragment(packettest.Extension(tcp6, destinationOptions), 9, 0, 8),
		"fragment of a fragment":  packettest.Fragment(packettest.Fragment(tcp6, 9, 0, 128), 8, 0, 64),
		"endless extensions":      chain,
		"extension past the end":  packettest.IP(a6.Addr(), b6.Addr(), hopByHop, []byte{6, 9, 0, 0, 0, 0, 0, 0}),
		"half a fragment header":  packettest.IP(a6.Addr(), b6.Addr(), fragment, []byte{6, 0, 0, 1}),
		"short ICMP":              packettest.IP(a4.Addr(), b4.Addr(), packet.ICMP, []byte{3, 0, 0, 0}),
		"IPv4 address in an IPv6": packettest.IP(netip.MustParseAddr("::ffff:10.99.0.1"), b6.Addr(), 47, nil),
	} {
		if packet.Parse(p, new(packet.Header)) {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestQuotedNeedsOnlyThePorts(t *testing.T) {
	for size, want := range map[int]bool{0: false, 27: false, 28: true, len(tcp4): true} {
		p := packettest.ICMP(b4.Addr(), a4.Addr(), packettest.Unreachable, 0, tcp4[:size])
		var h, quoted packet.Header
		got := packet.Parse(p, &h) && packet.Quoted(p, &h, &quoted) != nil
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
		var h, quoted packet.Header
		if !packet.Parse(p, &h) {
			return
		}
		if h.Transport > len(p) || h.Fragment.Start > h.Transport || h.Source.Is4() != h.Destination.Is4() {
			t.Fatalf("%x gave %+v", p, h)
		}
		if q := packet.Quoted(p, &h, &quoted); q != nil && quoted.Transport+8 > len(q) {
			t.Fatalf("%x quotes %+v", p, quoted)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	for name, p := range map[string][]byte{"IPv4": tcp4, "IPv6": tcp6} {
		b.Run(name, func(b *testing.B) {
			var h packet.Header
			b.ReportAllocs()
			for b.Loop() {
				packet.Parse(p, &h)
			}
		})
	}
}
