package offload

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// host stands for a kernel at which the packets end. It keeps each write whole.
type host struct {
	router
	bigFailure error
}

func (*host) IsLocal([4]byte) bool { return true }

func (h *host) Write(_ Header, parts [][]byte) error {
	p := bytes.Join(parts, nil)
	if len(p) > usualSize && h.bigFailure != nil {
		return h.bigFailure
	}
	h.wire = append(h.wire, p)
	return nil
}

// transfer is a stream in super-packets of 48 segments, with the flags that each is given.
func transfer(count int, flags func() header.TCPFlags) (segments []packet) {
	p := bulk(false, false, 48*1356)
	for range count {
		p.Flags = header.TCPFlagAck | flags()
		segments = append(segments, p.Segments(1356)...)
		p.Sequence, p.ID = p.Sequence+uint32(len(p.Payload)), p.ID+48
	}
	return segments
}

// Each write must be the next segments that arrived: their bytes at their place in
// the stream, with their flags. It is pushed if any of them was, and only then.
func TestBigWritesKeepTheStreamAndItsFlags(t *testing.T) {
	flags := []header.TCPFlags{header.TCPFlagPsh, header.TCPFlagPsh, header.TCPFlagPsh, 0, header.TCPFlagFin, header.TCPFlagCwr, header.TCPFlagEce, header.TCPFlagUrg, header.TCPFlagRst}
	big := 0
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		arrived := transfer(12, func() header.TCPFlags { return flags[random.IntN(len(flags))] })
		for range random.IntN(4) {
			i, j := random.IntN(len(arrived)), random.IntN(len(arrived))
			arrived[i], arrived[j] = arrived[j], arrived[i]
			k := random.IntN(len(arrived))
			arrived = slices.Delete(arrived, k, k+1)
		}
		h := &host{router: router{offloads: everything}}
		send(h, arrived)
		for _, p := range h.wire {
			if ip := header.IPv4(p); !ip.IsChecksumValid() || len(p) > bigSize || (len(p) > usualSize) != (ip.TotalLength() == 0) {
				t.Fatalf("seed %d: a write of %d bytes says %d, or has a wrong sum", seed, len(p), ip.TotalLength())
			} else if len(p) > usualSize {
				big++
			}
			tcp, pushed := header.TCP(p[ipv4Size:]), header.TCPFlags(0)
			for rest, at := tcp.Payload(), tcp.SequenceNumber(); len(rest) > 0; arrived = arrived[1:] {
				s := arrived[0]
				if s.Sequence != at || !bytes.HasPrefix(rest, s.Payload) || (s.Flags^tcp.Flags())&^header.TCPFlagPsh != 0 {
					t.Fatalf("seed %d: the segment at %d came out changed", seed, s.Sequence)
				}
				rest, at, pushed = rest[len(s.Payload):], at+uint32(len(s.Payload)), pushed|s.Flags&header.TCPFlagPsh
			}
			if tcp.Flags()&header.TCPFlagPsh != pushed {
				t.Fatalf("seed %d: the write at %d has flags %v", seed, tcp.SequenceNumber(), tcp.Flags())
			}
		}
		if len(arrived) > 0 {
			t.Fatalf("seed %d: %d segments were not written", seed, len(arrived))
		}
	}
	if big < 40 {
		t.Errorf("only %d writes were big", big)
	}
}

func TestOnlyAHostThatCanGetsBigWrites(t *testing.T) {
	segments := transfer(4, func() header.TCPFlags { return header.TCPFlagPsh })
	for name, c := range map[string]struct {
		offloads, left Set
		failure        error
		writes         int
	}{
		"able":          {everything, everything, nil, 1},
		"unable":        {everything &^ BigTCP, everything &^ BigTCP, nil, 4},
		"refusing":      {everything, everything &^ BigTCP, ErrRefused, len(segments)},
		"out of memory": {everything, everything &^ BigTCP, errors.New("no buffer space"), len(segments)},
	} {
		h := &host{router{offloads: c.offloads}, c.failure}
		if dropped := send(h, segments); dropped != 0 || len(h.wire) != c.writes || h.offloads != c.left {
			t.Errorf("%s: %d writes, %d dropped, offloads %04b", name, len(h.wire), dropped, h.offloads)
		}
	}
	if r := (&router{offloads: everything}); send(r, segments) != 0 || !same(r.wire, finished(segments...)) || r.writes != 4 {
		t.Errorf("a router got %d writes, or other packets", r.writes)
	}
}
