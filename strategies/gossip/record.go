package gossip

import (
	"encoding/binary"
	"iter"
	"math"
	"sort"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// A record is a format byte, a 16-bit count, and that many links in id order:
// a 32-bit node id and a 32-bit cost in microseconds. All are big-endian, and
// whatever follows them is ignored.
const (
	recordFormat = 1
	headerSize   = 3
	linkSize     = 8
	maxLinks     = (routing.MaxRecord - headerSize) / linkSize
	maxCost      = math.MaxUint32 * time.Microsecond
)

// links is the checked list in a record. It is read in place, since a large
// network holds many and the channel keeps their bytes anyway.
type links []byte

func encode(neighbours []routing.NodeID, cost func(routing.NodeID) time.Duration) []byte {
	data := binary.BigEndian.AppendUint16([]byte{recordFormat}, uint16(len(neighbours)))
	for _, n := range neighbours {
		data = binary.BigEndian.AppendUint32(data, uint32(n))
		data = binary.BigEndian.AppendUint32(data, uint32(cost(n).Microseconds()))
	}
	return data
}

// decode reads a broken record as that of a node without links.
func decode(data []byte) links {
	if len(data) < headerSize || data[0] != recordFormat {
		return nil
	}
	end := headerSize + linkSize*int(binary.BigEndian.Uint16(data[1:]))
	if end > len(data) {
		return nil
	}
	l, previous := links(data[headerSize:end]), routing.Nobody
	for i := range l.len() {
		node, cost := l.at(i)
		if node <= previous || cost == 0 {
			return nil
		}
		previous = node
	}
	return l
}

func (l links) len() int { return len(l) / linkSize }

func (l links) word(i int) uint64 { return binary.BigEndian.Uint64(l[i*linkSize:]) }

func (l links) node(i int) routing.NodeID { return routing.NodeID(l.word(i) >> 32) }

func (l links) at(i int) (routing.NodeID, time.Duration) {
	return l.node(i), time.Duration(uint32(l.word(i))) * time.Microsecond
}

// without yields the links that are missing from other, or cost differently there.
func (l links) without(other links) iter.Seq2[routing.NodeID, time.Duration] {
	return func(yield func(routing.NodeID, time.Duration) bool) {
		j := 0
		for i := range l.len() {
			node, cost := l.at(i)
			for j < other.len() && other.node(j) < node {
				j++
			}
			if (j == other.len() || other.word(j) != l.word(i)) && !yield(node, cost) {
				return
			}
		}
	}
}

// cost returns zero if there is no link to the node.
func (l links) cost(node routing.NodeID) time.Duration {
	i := sort.Search(l.len(), func(i int) bool { return l.node(i) >= node })
	if i < l.len() {
		if n, cost := l.at(i); n == node {
			return cost
		}
	}
	return 0
}
