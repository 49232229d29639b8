// Package offload converts between the packets that cross the mesh and the
// super-packets that a network stack prefers. [Split] cuts one super-packet
// into packets, and a [Coalescer] joins packets into super-packets. Neither
// copies a payload or allocates. TCP need not cross in the segments that its sender
// chose: [Recut] makes them smaller or larger.
//
// A packet is "partial" when its TCP or UDP checksum field holds only the sum
// of the pseudo-header. It stays so from one stack to the other, because the
// session's cipher already vouches for the bytes.
package offload

import "encoding/binary"

// Set is a set of offloads.
type Set uint32

// Checksum is for partial packets; TCP and UDP, which need it, are for
// super-packets. BigTCP, which needs TCP, is for those of more than 64 KiB.
const (
	Checksum Set = 1 << iota
	TCP
	UDP
	BigTCP
)

// Kind tells what a super-packet is to be cut into. The values are virtio's.
type Kind uint8

// Single is an ordinary packet.
const (
	Single    Kind = 0
	TCPv4     Kind = 1
	TCPv6     Kind = 4
	Datagrams Kind = 5
)

// HeaderSize is the size of an encoded [Header].
const HeaderSize = 10

// MaxSize is the size of the largest super-packet that a stack gives us.
const MaxSize = 40 + 0xffff

// Header is the virtio-net header that goes with a packet.
type Header struct {
	// Partial asks for the sum from ChecksumStart to the packet's end to be
	// stored ChecksumOffset bytes after ChecksumStart.
	Partial bool
	Kind    Kind
	// HeaderLength is only a hint.
	HeaderLength uint16
	// SegmentSize is the payload of each segment but the last.
	SegmentSize                   uint16
	ChecksumStart, ChecksumOffset uint16
}

// Decode reads a header in the host's byte order.
func Decode(b *[HeaderSize]byte) Header {
	const congestionBit = 0x80 // repeats what the TCP header says
	return Header{
		Partial:        b[0]&1 != 0,
		Kind:           Kind(b[1] &^ congestionBit),
		HeaderLength:   binary.NativeEndian.Uint16(b[2:]),
		SegmentSize:    binary.NativeEndian.Uint16(b[4:]),
		ChecksumStart:  binary.NativeEndian.Uint16(b[6:]),
		ChecksumOffset: binary.NativeEndian.Uint16(b[8:]),
	}
}

// Encode is the inverse of [Decode].
func (h Header) Encode(b *[HeaderSize]byte) {
	b[0], b[1] = 0, byte(h.Kind)
	if h.Partial {
		b[0] = 1
	}
	binary.NativeEndian.PutUint16(b[2:], h.HeaderLength)
	binary.NativeEndian.PutUint16(b[4:], h.SegmentSize)
	binary.NativeEndian.PutUint16(b[6:], h.ChecksumStart)
	binary.NativeEndian.PutUint16(b[8:], h.ChecksumOffset)
}
