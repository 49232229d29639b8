package offload

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

const everything = Checksum | TCP | UDP | BigTCP

// router stands for a kernel that forwards what it is given to a plain wire.
type router struct {
	offloads, refuses Set
	failure           error
	writes            int
	wire              [][]byte
}

func (r *router) Offloads() Set      { return r.offloads }
func (*router) IsLocal([4]byte) bool { return false }
func (r *router) Refused(set Set)    { r.offloads &^= set }

func (r *router) Write(h Header, parts [][]byte) error {
	needs := map[Kind]Set{TCPv4: TCP, TCPv6: TCP, Datagrams: UDP}[h.Kind]
	if h.Partial {
		needs |= Checksum
	}
	if needs&r.refuses != 0 {
		return ErrRefused
	}
	if r.failure != nil {
		return r.failure
	}
	r.writes++
	Split(h, bytes.Join(parts, nil), MaxSize, func(p []byte, partial bool) {
		p = slices.Clone(p)
		if partial {
			sum := ^checksum.Checksum(p[h.ChecksumStart:], 0)
			if sum == 0 && h.ChecksumOffset == 6 {
				sum = 0xffff
			}
			checksum.Put(p[h.ChecksumStart+h.ChecksumOffset:], sum)
		}
		r.wire = append(r.wire, p)
	})
	return nil
}

func send(to Sink, packets []packet) (dropped int) {
	c := NewCoalescer(to)
	for _, p := range packets {
		c.Add(p.Bytes(), p.Partial)
	}
	return c.Flush()
}

// finished encodes packets with their checksums complete.
func finished(packets ...packet) (all [][]byte) {
	for _, p := range packets {
		p.Partial = false
		all = append(all, p.Bytes())
	}
	return all
}

// The sender's super-packets are split, lost, repeated, reordered, mixed with
// other flows' and coalesced. Each flow must come out as exactly the segments
// that arrived, in that order, flags and checksums included.
func TestStreamsSurviveLossAndReordering(t *testing.T) {
	flags := []header.TCPFlags{0, 0, 0, header.TCPFlagPsh, header.TCPFlagFin | header.TCPFlagPsh, header.TCPFlagCwr, header.TCPFlagEce, header.TCPFlagUrg, header.TCPFlagRst}
	var arrivals, writes int
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		type arrival struct {
			data    []byte
			partial bool
			want    []byte
		}
		flows := make([][]arrival, 1+random.IntN(4)*random.IntN(8))
		for port := range flows {
			p := bulk(random.IntN(2) == 0, random.IntN(4) == 0, 0)
			p.From = netip.AddrPortFrom(p.From.Addr(), uint16(port))
			size := 1 + random.IntN(300)
			for range 1 + random.IntN(4) {
				p.Payload = noise[random.IntN(999):][:1+random.IntN(size*90/len(flows))]
				p.Flags, p.Options = header.TCPFlagAck|flags[random.IntN(len(flags))], random.IntN(30) == 0
				got, _ := split(describe(p, size), p.Bytes())
				for i, want := range finished(p.Segments(size)...) {
					a := arrival{got[i], true, want}
					if random.IntN(5) == 0 {
						a = arrival{want, false, want}
					}
					switch flow := &flows[port]; random.IntN(40) {
					case 0:
					case 1:
						*flow = append(*flow, a, a)
					case 2:
						*flow = slices.Insert(*flow, random.IntN(len(*flow)+1), a)
					default:
						*flow = append(*flow, a)
					}
				}
				p.Sequence, p.ID = p.Sequence+uint32(len(p.Payload)), p.ID+uint16(len(got))
			}
		}

		r := &router{offloads: everything}
		c := NewCoalescer(r)
		want := map[int][][]byte{}
		for slices.ContainsFunc(flows, func(f []arrival) bool { return len(f) > 0 }) {
			port := random.IntN(len(flows))
			n := min(len(flows[port]), 1+random.IntN(10))
			for _, a := range flows[port][:n] {
				c.Add(slices.Clone(a.data), a.partial)
				want[port] = append(want[port], a.want)
			}
			flows[port], arrivals = flows[port][n:], arrivals+n
			if random.IntN(50) == 0 && c.Flush() != 0 {
				t.Fatalf("seed %d: packets were dropped", seed)
			}
		}
		c.Flush()
		got := map[int][][]byte{}
		for _, p := range r.wire {
			port := int(be.Uint16(p[locate(p).transport:]))
			got[port] = append(got[port], p)
		}
		for port := range flows {
			if !same(got[port], want[port]) {
				t.Fatalf("seed %d: flow %d came out changed", seed, port)
			}
		}
		writes += r.writes
	}
	if writes > arrivals/2 {
		t.Errorf("%d packets took %d writes: too few were joined for the test to mean much", arrivals, writes)
	}
}

func TestRunsTakeOneWrite(t *testing.T) {
	a, b, u := bulk(false, false, 10000).Segments(1000), bulk(true, false, 10000).Segments(1000), bulk(false, true, 10000).Segments(1000)
	var mixed []packet
	for i := range a {
		mixed = append(mixed, a[i], b[i], u[i])
	}
	for name, c := range map[string]struct {
		packets  []packet
		offloads Set
		writes   int
	}{
		"three interleaved flows": {mixed, everything, 3},
		"no UDP offload":          {mixed, Checksum | TCP, 12},
		"no offload":              {mixed, 0, 30},
		"a lost segment":          {slices.Concat(a[:4], a[5:]), everything, 2},
		"too many segments":       {bulk(false, true, 3000).Segments(10), everything, 5},
		"too many bytes":          {bulk(true, false, 1<<16).Segments(1300), everything, 2},
	} {
		r := &router{offloads: c.offloads, refuses: ^c.offloads}
		if dropped := send(r, c.packets); dropped != 0 || r.writes != c.writes || len(r.wire) != len(c.packets) {
			t.Errorf("%s: %d writes of %d packets, %d dropped; want %d of %d", name, r.writes, len(r.wire), dropped, c.writes, len(c.packets))
		}
	}
}

// Joining would give a damaged packet a fresh checksum, or its neighbour's headers.
func TestDamageIsNeverHidden(t *testing.T) {
	for variant := range 4 {
		segments := bulk(variant&1 != 0, variant&2 != 0, 30).Segments(10)
		for victim := range segments {
			for offset := range segments[victim].Bytes() {
				want := finished(segments...)
				want[victim][offset] ^= 0x04
				r := &router{offloads: everything}
				c := NewCoalescer(r)
				for _, p := range want {
					c.Add(slices.Clone(p), false)
				}
				c.Flush()
				if !slices.ContainsFunc(r.wire, func(p []byte) bool { return bytes.Equal(p, want[victim]) }) {
					t.Errorf("variant %02b: damage to byte %d of packet %d was hidden", variant, offset, victim)
				}
			}
		}
	}
}

func TestRefusalEndsOnlyThatOffload(t *testing.T) {
	packets := slices.Concat(bulk(false, false, 500).Segments(100), bulk(true, true, 500).Segments(100))
	for refuses, left := range map[Set]Set{TCP: Checksum | UDP, UDP: Checksum | TCP | BigTCP, Checksum: 0} {
		r := &router{offloads: everything, refuses: refuses}
		if dropped := send(r, packets); dropped != 0 || !same(r.wire, finished(packets...)) || r.offloads != left {
			t.Errorf("refusing %03b: %d dropped, offloads %03b, want %03b and every packet", refuses, dropped, r.offloads, left)
		}
	}
	for _, failure := range []error{errors.New("interface is down"), ErrRefused} {
		r := &router{offloads: everything, failure: failure}
		if dropped := send(r, packets); dropped != len(packets) || r.offloads != everything {
			t.Errorf("%v for every write: %d dropped, offloads %03b", failure, dropped, r.offloads)
		}
	}
}

func TestPartialPacketNeedsAChecksumField(t *testing.T) {
	fragment := bulk(false, true, 16).Bytes()
	fragment[6] |= 0x20
	r := &router{offloads: everything}
	c := NewCoalescer(r)
	for _, p := range [][]byte{nil, fragment, bulk(true, false, 0).Bytes()[:50]} {
		c.Add(p, true)
	}
	if dropped := c.Flush(); dropped != 3 || r.writes != 0 {
		t.Errorf("%d dropped and %d written, want 3 and 0", dropped, r.writes)
	}
}

func FuzzCoalescer(f *testing.F) {
	for variant := range 8 {
		s := bulk(variant&1 != 0, variant&2 != 0, 25).Segments(10)
		p := finished(s...)
		f.Add(p[0], p[1], p[2], variant&4 != 0)
	}
	f.Fuzz(func(t *testing.T, first, second, third []byte, partial bool) {
		r := &router{offloads: everything}
		c := NewCoalescer(r)
		for _, p := range [][]byte{first, second, third} {
			c.Add(slices.Clone(p[:min(len(p), MaxSize)]), partial)
		}
		if dropped := c.Flush(); dropped+len(r.wire) != 3 {
			t.Fatalf("three packets became %d, and %d were dropped", len(r.wire), dropped)
		}
	})
}

type discard struct{ router }

func (*discard) Write(Header, [][]byte) error { return nil }

func BenchmarkCoalescer(b *testing.B) {
	segments := bulk(false, false, 48*1328).Segments(1328)
	for name, packets := range map[string][][]byte{"partial": encode(segments), "full": finished(segments...)} {
		b.Run(name, func(b *testing.B) {
			c := NewCoalescer(&discard{router{offloads: everything}})
			b.ReportAllocs()
			b.SetBytes(48 * 1328)
			for b.Loop() {
				for _, p := range packets {
					c.Add(p, name == "partial")
				}
				c.Flush()
			}
		})
	}
}
