package ippacket_test

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
)

// summed works out an IPv6 packet's checksum from nothing.
func summed(p []byte, at int, partial bool) []byte {
	covered := slices.Concat(p[8:40], p[4:6], []byte{0, p[6]})
	if !partial {
		covered = append(covered, p[40:]...)
	}
	sum := 0
	for word := range slices.Chunk(covered, 2) {
		sum += int(binary.BigEndian.Uint16(word))
	}
	if sum %= 0xffff; !partial {
		sum = 0xffff - sum
	}
	if sum == 0 {
		sum = 0xffff
	}
	binary.BigEndian.PutUint16(p[at:], uint16(sum))
	return p
}

func TestANewSourceKeepsTheChecksumRight(t *testing.T) {
	random, group := rand.NewChaCha8([32]byte{}), netip.MustParseAddrPort("[ff02::fb]:5353")
	address := func() netip.Addr {
		var bytes [16]byte
		_, _ = random.Read(bytes[:])
		return netip.AddrFrom16(bytes)
	}
	datagram := func(from netip.Addr) []byte { return ippackettest.UDP(netip.AddrPortFrom(from, 1), group) }
	for name, build := range map[string]func(from netip.Addr) []byte{
		"whole":   func(from netip.Addr) []byte { return summed(datagram(from), 46, false) },
		"partial": func(from netip.Addr) []byte { return summed(datagram(from), 46, true) },
		"none":    datagram,
		"first fragment": func(from netip.Addr) []byte {
			return ippackettest.Fragment(summed(datagram(from), 46, false), 1, 0, 64)
		},
		"later fragment": func(from netip.Addr) []byte {
			return ippackettest.Fragment(summed(datagram(from), 46, false), 1, 64, 65)
		},
		"ping": func(from netip.Addr) []byte {
			return summed(ippackettest.ICMP(from, group.Addr(), ippackettest.EchoRequest, 7, nil), 42, false)
		},
	} {
		for range 500 {
			var h ippacket.Header
			p, next := build(address()), address()
			ippacket.Parse(p, &h)
			if ippacket.SetSource6(p, &h, next, name == "partial"); !bytes.Equal(p, build(next)) || h.Source != next {
				t.Fatalf("%s: got %x, want %x", name, p, build(next))
			}
		}
	}
}
