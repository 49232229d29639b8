package offload

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

func recuttable(ipv6 bool, size int) packet {
	p := bulk(ipv6, false, size)
	p.DontFragment = true
	return p
}

func recut(p packet, size, segment int) (packets [][]byte) {
	Recut(p.Bytes(), size, segment, func(p []byte, _ bool) { packets = append(packets, slices.Clone(p)) })
	return packets
}

// deliver does with recut packets what their destination does.
func deliver(to Sink, packets [][]byte) (dropped int) {
	c := NewCoalescer(to)
	for _, p := range packets {
		if segment := Restore(p); segment != 0 {
			c.AddSuper(p, segment)
		} else {
			c.Add(p, true)
		}
	}
	return c.Flush()
}

// A super-packet is recut to any size, some of the packets are lost, and a router with
// any offloads passes the rest to a LAN. That must get exactly the bytes which were
// not lost, in sound segments that are no longer than the sender's.
func TestRecutTCPReachesALANInItsSendersSegments(t *testing.T) {
	routers := []router{{offloads: everything}, {offloads: Checksum}, {}, {offloads: everything, refuses: TCP}, {offloads: everything, refuses: Checksum}}
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 0))
		p := recuttable(seed%2 == 0, 1+random.IntN(60_000))
		p.Flags |= []header.TCPFlags{0, header.TCPFlagPsh, header.TCPFlagFin, header.TCPFlagCwr}[random.IntN(4)]
		size, segment, headers := 1100+random.IntN(7900), LeastSegment+random.IntN(1000), p.Transport()+32

		var arrived [][]byte
		want, got := make([]bool, len(p.Payload)), make([]bool, len(p.Payload))
		for i, part := range recut(p, size, segment) {
			if len(part) > size {
				t.Fatalf("seed %d: %d bytes do not fit in %d", seed, len(part), size)
			}
			if random.IntN(8) > 0 {
				arrived = append(arrived, part)
				copy(want[i*(size-headers):], slices.Repeat([]bool{true}, len(part)-headers))
			}
		}
		lan := routers[random.IntN(len(routers))]
		if dropped := deliver(&lan, arrived); dropped > 0 {
			t.Fatalf("seed %d: %d packets were dropped", seed, dropped)
		}
		for _, out := range lan.wire {
			tcp := header.TCP(out[p.Transport():])
			from := int(tcp.SequenceNumber() - p.Sequence)
			to := from + len(tcp.Payload())
			switch {
			case len(out) > segment:
				t.Fatalf("seed %d: segments of %d bytes came out as %d", seed, segment, len(out))
			case !MayRecut(out, false) || !bytes.Equal(tcp.Payload(), p.Payload[from:to]):
				t.Fatalf("seed %d: the segment at %d is damaged", seed, from)
			case tcp.Flags().Contains(header.TCPFlagFin) != (p.Flags.Contains(header.TCPFlagFin) && to == len(p.Payload)),
				tcp.Flags().Contains(header.TCPFlagCwr) != (p.Flags.Contains(header.TCPFlagCwr) && from == 0):
				t.Fatalf("seed %d: the segment at %d has the flags %v of %v", seed, from, tcp.Flags(), p.Flags)
			}
			copy(got[from:], slices.Repeat([]bool{true}, to-from))
		}
		if !slices.Equal(got, want) {
			t.Fatalf("seed %d: the LAN got other bytes than arrived", seed)
		}
	}
}

func TestRecutSuperPacketsMakeOneBigWrite(t *testing.T) {
	for _, size := range []int{1152, 1408, 8832} {
		p, local := recuttable(false, 60_000), &host{router: router{offloads: everything}}
		p.Flags |= header.TCPFlagPsh
		var packets [][]byte
		for range 3 {
			packets = append(packets, recut(p, size, mtu)...)
			p.Sequence += uint32(len(p.Payload))
		}
		if deliver(local, packets); len(local.wire) != 1 || !bytes.Equal(local.wire[0][52:], bytes.Repeat(p.Payload, 3)) {
			t.Errorf("packets of %d bytes took %d writes, or were damaged", size, len(local.wire))
		}
	}
}

func TestOnlyPlainTCPIsRecut(t *testing.T) {
	for name, change := range map[string]func(*packet){
		"UDP":               func(p *packet) { p.UDP = true },
		"IP options":        func(p *packet) { p.Options = true },
		"may be fragmented": func(p *packet) { p.DontFragment = false },
		"SYN":               func(p *packet) { p.Flags |= header.TCPFlagSyn },
		"urgent":            func(p *packet) { p.Flags |= header.TCPFlagUrg },
		"signed":            func(p *packet) { p.TCPOptions = append([]byte{1, 1, 19, 18}, noise[:16]...) },
		"an endless option": func(p *packet) { p.TCPOptions = []byte{1, 1, 8, 0} },
		"an option cut off": func(p *packet) { p.TCPOptions = []byte{1, 1, 1, 8} },
	} {
		p := recuttable(false, 5000)
		if !MayRecut(p.Bytes(), true) || describe(p, 1000).Segment(p.Bytes()) != 1052 {
			t.Fatal("plain TCP may not be recut")
		}
		if change(&p); MayRecut(p.Bytes(), true) || describe(p, 1000).Segment(p.Bytes()) != 0 {
			t.Errorf("%s may be recut", name)
		}
	}
	// Its parts would be partial, and so pass for sound.
	damaged := finished(recuttable(false, 1300))[0]
	if damaged[100]++; MayRecut(damaged, false) {
		t.Error("a damaged packet may be recut")
	}
}

func FuzzRestore(f *testing.F) {
	f.Add(recut(recuttable(false, 3000), 1408, 600)[0])
	f.Add(recut(recuttable(true, 3000), 1408, 1380)[0])
	f.Fuzz(func(t *testing.T, data []byte) {
		p := slices.Clone(data)
		segment := Restore(p)
		if segment == 0 {
			if !bytes.Equal(p, data) {
				t.Fatal("a packet that stands for no others was changed")
			}
			return
		}
		for _, lan := range []*router{{offloads: everything}, {}} {
			deliver(lan, [][]byte{slices.Clone(data)})
			if len(lan.wire) < 2 || len(lan.wire) > 2+len(p)/400 || slices.ContainsFunc(lan.wire, func(out []byte) bool { return len(out) > segment }) {
				t.Fatalf("%d bytes in segments of %d came out as %d packets", len(p), segment, len(lan.wire))
			}
		}
	})
}
