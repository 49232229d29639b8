package peis

import (
	"encoding/binary"
	"math"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	wireVersion = 1
	pageHosts   = 200
	maxPages    = (maxHosts + pageHosts - 1) / pageHosts
)

type kind uint8

const (
	kindPage    kind = iota + 1 // part of the sender's whole table
	kindUpdate                  // rows of it that changed
	kindRequest                 // numbers that the sender needs
	_                           // a page with costs
	_                           // an update with costs
	kindDigest                  // of the sender's whole table
	kindResend                  // the receiver's digest does not match the sender's copy
)

// withCosts is added on the wire to the kind of a page or an update whose entries have costs.
const withCosts = 3

// entry is a host's row in a message. A request has no hops.
type entry struct {
	host routing.NodeID
	seq  sequence
	hops uint8
	cost cost // zero where the sender gives none
}

// message is laid out as version, kind, a page's header, and entries to the end.
type message struct {
	kind        kind
	costs       bool
	round       uint32
	page, pages uint8
	entries     []entry
	digest      digest
}

func (m message) encode() []byte {
	data := append(make([]byte, 0, 8+4*len(m.entries)), wireVersion, byte(m.kind))
	if m.costs {
		data[1] += withCosts
	}
	if m.kind == kindPage {
		data = append(binary.BigEndian.AppendUint32(data, m.round), m.page, m.pages)
	}
	if m.kind == kindDigest {
		data = binary.BigEndian.AppendUint64(data, uint64(m.digest))
	}
	for _, e := range m.entries {
		data = binary.AppendUvarint(data, uint64(e.host))
		data = binary.AppendUvarint(data, uint64(e.seq))
		if m.kind != kindRequest {
			data = append(data, e.hops)
		}
		if m.costs {
			data = binary.AppendUvarint(data, uint64(e.cost))
		}
	}
	return data
}

// decode checks and parses what sender sent. The entries overwrite buffer.
func decode(data []byte, sender routing.NodeID, buffer []entry) (message, bool) {
	if len(data) < 2 || data[0] != wireVersion {
		return message{}, false
	}
	m, limit := message{kind: kind(data[1]), entries: buffer[:0]}, maxHosts
	data = data[2:]
	if m.costs = m.kind == kindPage+withCosts || m.kind == kindUpdate+withCosts; m.costs {
		m.kind -= withCosts
	}
	switch m.kind {
	case kindUpdate, kindRequest:
	case kindResend:
		return m, len(data) == 0
	case kindDigest:
		if len(data) != 8 {
			return message{}, false
		}
		m.digest = digest(binary.BigEndian.Uint64(data))
		return m, true
	case kindPage:
		if len(data) < 6 {
			return message{}, false
		}
		m.round, m.page, m.pages = binary.BigEndian.Uint32(data), data[4], data[5]
		if m.page >= m.pages || m.pages > maxPages {
			return message{}, false
		}
		data, limit = data[6:], pageHosts
	default:
		return message{}, false
	}
	for len(data) > 0 {
		e, size := decodeEntry(data, m.kind, m.costs)
		// Only the sender itself is no hops away from it.
		possible := m.kind == kindRequest || e.hops <= outdated && (e.hops == 0) == (e.host == sender)
		if size == 0 || !possible || len(m.entries) == limit {
			return message{}, false
		}
		m.entries, data = append(m.entries, e), data[size:]
	}
	return m, len(m.entries) > 0
}

// decodeEntry returns the first entry and its size, which is zero if it is broken.
func decodeEntry(data []byte, k kind, costs bool) (entry, int) {
	host, size := binary.Uvarint(data)
	if size <= 0 || host > math.MaxUint32 || !routing.NodeID(host).Valid() {
		return entry{}, 0
	}
	seq, more := binary.Uvarint(data[size:])
	if more <= 0 || seq > math.MaxUint32 {
		return entry{}, 0
	}
	e := entry{host: routing.NodeID(host), seq: sequence(seq)}
	if size += more; k == kindRequest {
		return e, size
	}
	if size == len(data) {
		return entry{}, 0
	}
	e.hops = data[size]
	if size++; !costs {
		return e, size
	}
	sum, more := binary.Uvarint(data[size:])
	if more <= 0 || sum > math.MaxUint32 {
		return entry{}, 0
	}
	e.cost = cost(sum)
	return e, size + more
}

func encodeBeacon(cluster routing.NodeID) []byte {
	return binary.BigEndian.AppendUint32([]byte{wireVersion}, uint32(cluster))
}

func decodeBeacon(data []byte) (cluster routing.NodeID, ok bool) {
	if len(data) != 5 || data[0] != wireVersion {
		return routing.Nobody, false
	}
	cluster = routing.NodeID(binary.BigEndian.Uint32(data[1:]))
	return cluster, cluster.Valid()
}
