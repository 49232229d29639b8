package offload

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

func cutAll(supers []packet, size func() int) (packets [][]byte) {
	var c Cutter
	emit := func(p []byte, _ bool) { packets = append(packets, slices.Clone(p)) }
	for _, super := range supers {
		p := super.Bytes()
		if !c.Continues(p, mtu) {
			c.Flush(emit)
		}
		c.Cut(p, size(), mtu, emit)
	}
	c.Flush(emit)
	return packets
}

func TestSuperPacketsInARowGivePacketsOfOneSize(t *testing.T) {
	for _, ipv6 := range []bool{false, true} {
		whole := recuttable(ipv6, 65_000)
		packets := cutAll(whole.Segments(13_000), func() int { return 1408 })
		if short := slices.IndexFunc(packets, func(p []byte) bool { return len(p) != 1408 }); short != len(packets)-1 {
			t.Errorf("packet %d of %d is short", short, len(packets))
		}
	}
}

// Two flows take turns, with gaps, repeats, flags and a changing size. Each byte must come
// out as often as it went in, at its own place in its own flow, and each FIN at its end.
func TestACutterKeepsEachFlowsBytesInPlace(t *testing.T) {
	type place struct {
		port   uint16
		offset int
		fin    bool
	}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		first, next, balance := recuttable(seed%2 == 0, 0), [2]int{}, map[place]int{}
		count := func(port uint16, from, to int, flags header.TCPFlags, change int) {
			for offset := from; offset < to; offset++ {
				balance[place{port, offset, offset == to-1 && flags.Contains(header.TCPFlagFin)}] += change
			}
		}
		var supers []packet
		for range 6 {
			p, port := first, uint16(random.IntN(5)/4)
			from := max(next[port]+[]int{0, 0, 0, 0, 7, -7}[random.IntN(6)], 0)
			next[port] = from + 1 + random.IntN(3000)
			p.From, p.Sequence, p.Payload = netip.AddrPortFrom(p.From.Addr(), port), p.Sequence+uint32(from), noise[from:next[port]]
			p.Flags |= []header.TCPFlags{0, header.TCPFlagPsh, header.TCPFlagPsh, header.TCPFlagFin, header.TCPFlagCwr}[random.IntN(5)]
			supers = append(supers, p)
			count(port, from, next[port], p.Flags, 1)
		}
		lan := &router{offloads: everything}
		deliver(lan, cutAll(supers, func() int { return []int{1408, 1408, 1408, 1152, 8832}[random.IntN(5)] }))
		for _, out := range lan.wire {
			tcp := header.TCP(out[first.Transport():])
			from := int(tcp.SequenceNumber() - first.Sequence)
			if len(out) > mtu || !MayRecut(out, false) || !bytes.HasPrefix(noise[from:], tcp.Payload()) {
				t.Fatalf("seed %d: the segment at %d is damaged", seed, from)
			}
			count(tcp.SourcePort(), from, from+len(tcp.Payload()), tcp.Flags(), -1)
		}
		for at, left := range balance {
			if left != 0 {
				t.Fatalf("seed %d: %+v went in %d times more than it came out", seed, at, left)
			}
		}
	}
}
