// Package frame lays out a frame, which is a sealed packet on a link.
//
//	 0  kind, lane (3), counter (4)     for the link's nonce; each hop writes its own
//	 8  table (4)                       whose routes and labels it follows
//	12  source (4), destination (4)
//	20  label (4), hops left (1)
//	25  type, key (2), counter (4)      for the session's nonce; a [Mark] shares the type's byte
//	32  hop tag (16)                    authenticates bytes 0 to 31
//	48  payload, session tag (16)       encrypted once, end to end
//
// Numbers are big-endian. A relay rewrites the first 48 bytes in place.
package frame

import (
	"encoding/binary"
	"hash/fnv"

	"github.com/plait-mesh/plait/core/routing"
)

// Sizes and offsets.
const (
	// PrefixSize is that of the fields which start every datagram.
	PrefixSize = 8
	TagSize    = 16
	HopTagAt   = 32
	HeaderSize = HopTagAt + TagSize
	// Overhead is what a frame adds to its packet. It leaves room for 11 strides in
	// a datagram of 1,500 over IPv4.
	Overhead = HeaderSize + TagSize
	// Stride is what the ciphers work on at once. A payload of whole strides is sealed
	// up to a fifth sooner than one that is a little shorter.
	Stride = 128
	// MaxSize holds a packet of the largest MTU.
	MaxSize = 9000 + Overhead
)

// Type says what a frame's payload is.
type Type uint8

// A node drops the types that it does not know, and a relay carries them.
const (
	Packet Type = iota + 1
	// PartialPacket has only the pseudo-header sum in its TCP or UDP checksum.
	// The session tag guards it instead.
	PartialPacket
	Initiation
	Response
	// Control is a message between the two ends of a session.
	Control
	// Trace is a Control whose sender wants to hear where its hops ran out.
	Trace
	// Survey asks how large a frame its path takes: see [Frame.StartSurvey].
	Survey
)

// TableID names a strategy's table alike on every node.
type TableID uint32

// TableOf returns the id for a strategy's name.
func TableOf(strategy string) TableID {
	hash := fnv.New32a()
	hash.Write([]byte(strategy))
	return TableID(hash.Sum32())
}

// Frame is at least HeaderSize bytes long.
type Frame []byte

// Table is the table that the frame follows from end to end.
func (f Frame) Table() TableID { return TableID(binary.BigEndian.Uint32(f[8:])) }

// Source is the node that sealed it.
func (f Frame) Source() routing.NodeID { return routing.NodeID(binary.BigEndian.Uint32(f[12:])) }

// Destination is the node that can open it.
func (f Frame) Destination() routing.NodeID { return routing.NodeID(binary.BigEndian.Uint32(f[16:])) }

// Label is its label on this link.
func (f Frame) Label() routing.Label { return routing.Label(binary.BigEndian.Uint32(f[20:])) }

// Hops is how many links it may cross, this one included.
func (f Frame) Hops() uint8 { return f[24] }

// Type says what the payload is.
func (f Frame) Type() Type {
	if f[25]&marked != 0 {
		return Packet + Type(f[25]&partial)
	}
	return Type(f[25])
}

// Key is the destination's index of the session keys.
func (f Frame) Key() uint16 { return binary.BigEndian.Uint16(f[26:]) }

// Counter is the low half of the frame's number under its key: see [Window].
func (f Frame) Counter() uint32 { return binary.BigEndian.Uint32(f[28:]) }

// Payload is all that follows the header.
func (f Frame) Payload() []byte { return f[HeaderSize:] }

// SetEnds writes what no relay changes.
func (f Frame) SetEnds(table TableID, source, destination routing.NodeID) {
	binary.BigEndian.PutUint32(f[8:], uint32(table))
	binary.BigEndian.PutUint32(f[12:], uint32(source))
	binary.BigEndian.PutUint32(f[16:], uint32(destination))
}

// SetHop writes what each relay changes.
func (f Frame) SetHop(label routing.Label, hops uint8) {
	binary.BigEndian.PutUint32(f[20:], uint32(label))
	f[24] = hops
}

// SetSession writes the session's fields.
func (f Frame) SetSession(t Type, key uint16, counter uint32) {
	f[25] = byte(t)
	binary.BigEndian.PutUint16(f[26:], key)
	binary.BigEndian.PutUint32(f[28:], counter)
}

// SessionNonce is the nonce of the payload, given all of its counter.
func (f Frame) SessionNonce(n *Nonce, counter uint64) []byte {
	return n.Of(uint32(f.Type())<<16|uint32(f.Key()), counter)
}
