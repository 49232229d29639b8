package replica

import (
	"encoding/binary"

	"github.com/plait-mesh/plait/core/routing"
)

// The wire format. A number is a varint, a u64 is eight bytes, big-endian, and
// bytes have their length in front.
//
//	message  format byte, then sections: kind, bytes
//	record   bytes(body), bytes(proof)
//	body     node, u64 uid, version, flags, [u64 rival], bytes(data)
//	summary  u64 sum of fingerprints, flags
//	index    first id, last id, count, then for each: id step, version, u64 uid
//	mode     flags
//	notice   node, version, u64 uid
//	request  node
//
// Sections of unknown kinds are skipped, and so is anything at the end of a
// section. What ends a body is signed and passed on, but not read.
const (
	format = 1

	kindRecord  = 1
	kindSummary = 2
	kindIndex   = 3
	kindMode    = 4
	kindNotice  = 5
	kindRequest = 6

	flagRival     = 1 // in a body
	flagContested = 2
	flagAsks      = 1 // in a summary
	flagCrowded   = 1 // in a mode

	maxBody  = routing.MaxRecord + 1024
	pageSize = 4096 // items of at most 23 bytes
	headroom = 48   // for a notice or a section's header, and a summary after it
)

// signedRecord is a record with all that travels with it.
type signedRecord struct {
	Record
	rival     uint64
	contested bool
	body, raw []byte
}

func (r *signedRecord) stamp() stamp { return stamp{r.Version, r.UID} }

func (r *signedRecord) appendBody(b []byte) []byte {
	var flags byte
	if r.rival != 0 {
		flags |= flagRival
	}
	if r.contested {
		flags |= flagContested
	}
	b = binary.AppendUvarint(b, uint64(r.Node))
	b = binary.BigEndian.AppendUint64(b, r.UID)
	b = append(binary.AppendUvarint(b, r.Version), flags)
	if r.rival != 0 {
		b = binary.BigEndian.AppendUint64(b, r.rival)
	}
	return appendBytes(b, r.Data)
}

func parseRecord(section []byte) (r signedRecord, ok bool) {
	outer := reader{rest: section}
	r.body, r.Proof = outer.bytes(), outer.bytes()
	r.raw = section[:len(section)-len(outer.rest)]

	in := reader{rest: r.body}
	r.Node, r.UID, r.Version = in.node(), in.uint64(), in.uvarint()
	flags := in.uvarint()
	if flags&flagRival != 0 {
		r.rival = in.uint64()
	}
	r.contested = flags&flagContested != 0
	r.Data = in.bytes()
	return r, !outer.short && !in.short && r.Node.Valid() && r.Version != 0 &&
		len(r.body) <= maxBody && len(r.Data) <= routing.MaxRecord && len(r.Proof) <= MaxProof
}

func appendSummary(message []byte, summary uint64, asks bool) []byte {
	var section [9]byte
	binary.BigEndian.PutUint64(section[:], summary)
	if asks {
		section[8] = flagAsks
	}
	return appendSection(message, kindSummary, section[:])
}

func parseSummary(section []byte) (summary uint64, asks, ok bool) {
	in := reader{rest: section}
	summary, asks = in.uint64(), in.uvarint()&flagAsks != 0
	return summary, asks, !in.short
}

func appendMode(message []byte, crowded bool) []byte {
	if crowded {
		return appendSection(message, kindMode, []byte{flagCrowded})
	}
	return appendSection(message, kindMode, []byte{0})
}

func appendNotice(message []byte, node routing.NodeID, s stamp) []byte {
	return appendSection(message, kindNotice, appendStamp(binary.AppendUvarint(make([]byte, 0, 24), uint64(node)), s))
}

func appendRequest(message []byte, node routing.NodeID) []byte {
	return appendSection(message, kindRequest, binary.AppendUvarint(make([]byte, 0, 8), uint64(node)))
}

func appendStamp(b []byte, s stamp) []byte {
	return binary.BigEndian.AppendUint64(binary.AppendUvarint(b, s.version), s.uid)
}

// index lists the versions that a node has of the ids from first to last.
type index struct {
	first, last routing.NodeID
	items       []indexItem // in id order
}

type indexItem struct {
	node routing.NodeID
	stamp
}

func (x index) encode() []byte {
	b := make([]byte, 0, 16+11*len(x.items))
	for _, n := range []uint64{uint64(x.first), uint64(x.last), uint64(len(x.items))} {
		b = binary.AppendUvarint(b, n)
	}
	previous := x.first
	for _, item := range x.items {
		b = appendStamp(binary.AppendUvarint(b, uint64(item.node-previous)), item.stamp)
		previous = item.node
	}
	return b
}

func parseIndex(section []byte) (x index, ok bool) {
	in := reader{rest: section}
	x.first, x.last = in.node(), in.node()
	count := in.uvarint()
	if count > uint64(len(in.rest)) {
		return x, false
	}
	x.items = make([]indexItem, count)
	node := x.first
	for i := range x.items {
		node += in.node()
		x.items[i] = indexItem{node, in.stamp()}
	}
	return x, !in.short
}

func appendSection(message []byte, kind byte, section []byte) []byte {
	return appendBytes(append(message, kind), section)
}

func appendBytes(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

// reader takes fields off the front of a slice. Once one is missing, short is
// set and all further fields are zero.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) fail() { r.rest, r.short = nil, true }

func (r *reader) uvarint() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

func (r *reader) node() routing.NodeID {
	v := r.uvarint()
	if v > uint64(routing.Everyone) {
		r.fail()
		return routing.Nobody
	}
	return routing.NodeID(v)
}

func (r *reader) stamp() stamp { return stamp{r.uvarint(), r.uint64()} }

func (r *reader) take(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.fail()
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) bytes() []byte { return r.take(r.uvarint()) }

func (r *reader) uint64() uint64 {
	if field := r.take(8); field != nil {
		return binary.BigEndian.Uint64(field)
	}
	return 0
}
