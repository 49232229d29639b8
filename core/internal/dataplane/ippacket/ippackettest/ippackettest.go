// Package ippackettest builds IP packets for tests. It leaves checksums zero.
package ippackettest

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
)

var be = binary.BigEndian

// IP puts an IPv4 or IPv6 header before body.
func IP(from, to netip.Addr, protocol ippacket.Protocol, body []byte) []byte {
	if from.Is4() {
		return sized(slices.Concat([]byte{0x45, 0, 0, 0, 0, 0, 0, 0, 64, byte(protocol), 0, 0}, from.AsSlice(), to.AsSlice(), body))
	}
	return sized(slices.Concat([]byte{0x60, 0, 0, 0, 0, 0, byte(protocol), 64}, from.AsSlice(), to.AsSlice(), body))
}

func sized(p []byte) []byte {
	if p[0]>>4 == 4 {
		be.PutUint16(p[2:], uint16(len(p)))
	} else {
		be.PutUint16(p[4:], uint16(len(p)-40))
	}
	return p
}

func ports(from, to netip.AddrPort, size int) []byte {
	b := make([]byte, size)
	be.PutUint16(b, from.Port())
	be.PutUint16(b[2:], to.Port())
	return b
}

// TCP is a segment with 200 bytes of data.
func TCP(from, to netip.AddrPort, flags uint8) []byte {
	b := ports(from, to, 220)
	b[12], b[13] = 5<<4, flags
	return IP(from.Addr(), to.Addr(), ippacket.TCP, b)
}

// UDP is a datagram with 200 bytes of data.
func UDP(from, to netip.AddrPort) []byte {
	b := ports(from, to, 208)
	be.PutUint16(b[4:], uint16(len(b)))
	return IP(from.Addr(), to.Addr(), ippacket.UDP, b)
}

// ICMP is a message of the first type for IPv4, or the second for IPv6.
func ICMP(from, to netip.Addr, types [2]byte, id uint16, data []byte) []byte {
	protocol, messageType := ippacket.ICMP, types[0]
	if from.Is6() {
		protocol, messageType = ippacket.ICMPv6, types[1]
	}
	return IP(from, to, protocol, append([]byte{messageType, 0, 0, 0, byte(id >> 8), byte(id), 0, 0}, data...))
}

// Types for [ICMP].
var (
	EchoRequest = [2]byte{8, 128}
	EchoReply   = [2]byte{0, 129}
	Unreachable = [2]byte{3, 1}
	Redirect    = [2]byte{5, 137}
)

// Options gives an IPv4 packet options, whose length must be a multiple of four.
func Options(p []byte, options ...byte) []byte {
	p = slices.Concat(p[:20], options, p[20:])
	p[0] += byte(len(options) / 4)
	return sized(p)
}

// Extension puts an extension header first in an IPv6 packet's chain. The data
// follows its length byte, and is padded to a multiple of eight.
func Extension(p []byte, kind byte, data ...byte) []byte {
	extension := make([]byte, (len(data)+9)/8*8)
	extension[0], extension[1] = p[6], byte(len(extension)/8-1)
	copy(extension[2:], data)
	p = slices.Concat(p[:40], extension, p[40:])
	p[6] = kind
	return sized(p)
}

// Fragment is the part of p's data from offset up to end, or up to its own end.
func Fragment(p []byte, id uint16, offset, end int) []byte {
	start := 40
	if p[0]>>4 == 4 {
		start = int(p[0]&0x0f) * 4
	}
	more := 0
	if end = min(end, len(p)-start); start+end < len(p) {
		more = 1
	}
	f := slices.Concat(p[:start], p[start+offset:start+end])
	if p[0]>>4 == 6 {
		return Extension(f, 44, byte(offset>>8), byte(offset|more), 0, 0, byte(id>>8), byte(id))
	}
	be.PutUint16(f[4:], id)
	be.PutUint16(f[6:], uint16(more<<13|offset/8))
	return sized(f)
}
