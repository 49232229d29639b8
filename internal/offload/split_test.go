package offload

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/plait-mesh/plait/internal/offload/offloadtest"
)

type packet = offloadtest.Packet

const mtu = 1380

var noise = func() []byte {
	b := make([]byte, 1<<16)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// bulk is a partial packet whose id and sequence number are about to wrap.
func bulk(ipv6, udp bool, size int) packet {
	p := packet{
		From: netip.MustParseAddrPort("10.99.0.1:40000"), To: netip.MustParseAddrPort("10.99.0.2:80"),
		UDP: udp, Partial: true, ID: 0xfffe, Sequence: 0xfffffa00, Flags: header.TCPFlagAck,
		TCPOptions: []byte{1, 1, 8, 10, 0, 0, 0, 1, 0, 0, 0, 2}, Payload: noise[:size],
	}
	if ipv6 {
		p.From, p.To = netip.MustParseAddrPort("[fd99::1]:40000"), netip.MustParseAddrPort("[fd99::2]:80")
	}
	return p
}

// describe is the header that a kernel would give p.
func describe(p packet, segmentSize int) Header {
	h := Header{Partial: p.Partial, SegmentSize: uint16(segmentSize), ChecksumStart: uint16(p.Transport()), ChecksumOffset: 16}
	switch {
	case p.UDP:
		h.Kind, h.ChecksumOffset = Datagrams, 6
	case p.From.Addr().Is4():
		h.Kind = TCPv4
	default:
		h.Kind = TCPv6
	}
	if segmentSize == 0 {
		h.Kind = Single
	}
	return h
}

func split(h Header, p []byte) (packets [][]byte, partial bool) {
	Split(h, p, mtu, func(p []byte, isPartial bool) { packets, partial = append(packets, slices.Clone(p)), isPartial })
	return packets, partial
}

func encode(packets []packet) (all [][]byte) {
	for _, p := range packets {
		all = append(all, p.Bytes())
	}
	return all
}

func same(a, b [][]byte) bool { return slices.EqualFunc(a, b, bytes.Equal) }

func TestSplitCutsAsANetworkCardDoes(t *testing.T) {
	for variant := range 16 {
		for _, c := range []struct{ total, size int }{{65000, 1200}, {2400, 1200}, {1201, 1200}, {700, 1200}, {100, 7}, {3, 1}} {
			p := bulk(variant&1 != 0, variant&2 != 0, c.total)
			p.Options, p.Partial = variant&4 != 0, variant&8 != 0
			p.Flags |= header.TCPFlagCwr | header.TCPFlagPsh | header.TCPFlagFin
			got, partial := split(describe(p, c.size), p.Bytes())
			p.Partial = true
			if !partial || !same(got, encode(p.Segments(c.size))) {
				t.Errorf("variant %04b, %d bytes by %d: wrong segments", variant, c.total, c.size)
			}
		}
	}
}

func TestSplitKeepsToTheMTU(t *testing.T) {
	tcp, udp := bulk(false, false, 9000), bulk(false, true, 9000)
	if got, _ := split(describe(tcp, 1448), tcp.Bytes()); !same(got, encode(tcp.Segments(mtu-52))) {
		t.Error("TCP was not cut finer")
	}
	for _, size := range []int{0, 1448} {
		if got, _ := split(describe(udp, size), udp.Bytes()); got != nil {
			t.Errorf("segment size %d: got %d oversized datagrams", size, len(got))
		}
	}
}

func TestSplitLeavesOnlyTheOuterChecksumPartial(t *testing.T) {
	inner := bulk(false, false, 101)
	if got, partial := split(describe(inner, 0), inner.Bytes()); !partial || !same(got, [][]byte{inner.Bytes()}) {
		t.Error("a plain partial packet was changed")
	}
	outer := bulk(true, true, 0)
	outer.Payload = inner.Bytes()
	h := describe(inner, 0)
	h.ChecksumStart += 48
	got, partial := split(h, outer.Bytes())
	inner.Partial = false
	if partial || len(got) != 1 || !bytes.Equal(got[0][48:], inner.Bytes()) {
		t.Error("the checksum inside a tunnel was not completed")
	}
}

func FuzzSplit(f *testing.F) {
	for variant := range 16 {
		p := bulk(variant&1 != 0, variant&2 != 0, 100)
		p.Options = variant&4 != 0
		var h [HeaderSize]byte
		describe(p, variant&8*4).Encode(&h)
		f.Add(append(h[:], p.Bytes()...))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if len(b) < HeaderSize {
			return
		}
		Split(Decode((*[HeaderSize]byte)(b)), slices.Clone(b[HeaderSize:]), 200, func(p []byte, partial bool) {
			if len(p) == 0 || len(p) > 200 || partial && locate(p).protocol == 0 {
				t.Fatalf("emitted %x, partial %t", p, partial)
			}
		})
	})
}

func BenchmarkSplit(b *testing.B) {
	p := bulk(false, false, 48*1328)
	h, original := describe(p, 1328), p.Bytes()
	buffer := slices.Clone(original)
	b.ReportAllocs()
	b.SetBytes(int64(len(buffer)))
	for b.Loop() {
		copy(buffer, original[:52])
		Split(h, buffer, mtu, func([]byte, bool) {})
	}
}
