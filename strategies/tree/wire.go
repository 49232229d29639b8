package tree

import (
	"encoding/binary"
	"math"

	"github.com/plait-mesh/plait/core/routing"
)

// version is the first byte of every message, and its kind is the second. All
// that follows is varints of at most 32 bits.
const version = 1

type kind byte

const (
	kindHello    kind = iota + 1 // root, epoch, depth, parent, wished root, wished epoch
	kindAddHost                  // (host, sequence number, parent)...
	kindHostList                 // the same, for every host on the sender's side
	kindDelHost                  // (host, sequence number)...
	kindAskHost                  // (host, sequence number to beat)...
	kindCheck                    // the digest of the sender's side, high half first
	kindResend                   // nothing; asks for the list
)

// item is one host in a message. Only announcements carry the parent.
type item struct {
	host, parent routing.NodeID
	seq          serial
}

// message has the one field that its kind uses.
type message struct {
	kind   kind
	hello  hello
	items  []item
	digest digest
}

func (k kind) announces() bool { return k == kindAddHost || k == kindHostList }

func (m message) encode() []byte {
	data := append(make([]byte, 0, 16+5*len(m.items)), version, byte(m.kind))
	put := func(values ...uint32) {
		for _, v := range values {
			data = binary.AppendUvarint(data, uint64(v))
		}
	}
	switch h := m.hello; m.kind {
	case kindHello:
		put(uint32(h.root), uint32(h.epoch), h.depth, uint32(h.parent), uint32(h.wish.root), uint32(h.wish.epoch))
	case kindCheck:
		put(uint32(m.digest>>32), uint32(m.digest))
	}
	for _, it := range m.items {
		put(uint32(it.host), uint32(it.seq))
		if m.kind.announces() {
			put(uint32(it.parent))
		}
	}
	return data
}

// decode checks a whole message before any of it is used. Its items overwrite buffer.
func decode(data []byte, buffer []item) (m message, ok bool) {
	if len(data) < 2 || data[0] != version {
		return m, false
	}
	m.kind, m.items = kind(data[1]), buffer[:0]
	r := reader{rest: data[2:]}
	switch m.kind {
	case kindHello:
		m.hello = hello{root: r.node(), epoch: serial(r.number()), depth: r.number(), parent: r.nodeOrNobody()}
		m.hello.wish = wish{root: r.nodeOrNobody(), epoch: serial(r.number())}
		r.require(m.hello.depth <= maxDepth)
	case kindAddHost, kindHostList, kindDelHost, kindAskHost:
		for more := true; more; more = len(r.rest) > 0 && len(m.items) < maxHosts {
			it := item{host: r.node(), seq: serial(r.number())}
			if m.kind.announces() {
				it.parent = r.nodeOrNobody()
			}
			m.items = append(m.items, it)
		}
	case kindCheck:
		m.digest = digest(r.number())<<32 | digest(r.number())
	case kindResend:
	default:
		return m, false
	}
	return m, !r.broken && len(r.rest) == 0
}

// reader takes fields off a message. After the first fault it gives zeros.
type reader struct {
	rest   []byte
	broken bool
}

func (r *reader) require(ok bool) {
	if !ok {
		r.rest, r.broken = nil, true
	}
}

func (r *reader) number() uint32 {
	v, size := binary.Uvarint(r.rest)
	if r.require(size > 0 && v <= math.MaxUint32); r.broken {
		return 0
	}
	r.rest = r.rest[size:]
	return uint32(v)
}

func (r *reader) nodeOrNobody() routing.NodeID {
	id := routing.NodeID(r.number())
	r.require(id != routing.Everyone)
	return id
}

func (r *reader) node() routing.NodeID {
	id := r.nodeOrNobody()
	r.require(id != routing.Nobody)
	return id
}
