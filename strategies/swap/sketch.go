package swap

import (
	"encoding/binary"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// sketch is the path that a probe took, from the target back. Each node is its
// id, a one-byte count, and that many of its neighbours' ids. It stays in wire
// form, since all nodes but the origin only add to it.
type sketch []byte

const maxSketch = (routing.MaxHops + 1) * (5 + 4*maxFringe)

// with returns a copy that has one more node.
func (s sketch) with(id routing.NodeID, links []*link) sketch {
	links = links[:min(len(links), maxFringe)]
	s = append(make(sketch, 0, len(s)+5+4*len(links)), s...)
	s = append(binary.BigEndian.AppendUint32(s, uint32(id)), byte(len(links)))
	for _, l := range links {
		s = binary.BigEndian.AppendUint32(s, uint32(l.Neighbour))
	}
	return s
}

func (s sketch) valid() bool {
	if len(s) > maxSketch {
		return false
	}
	for len(s) >= 5 && s[4] <= maxFringe && len(s) >= s.firstSize() {
		s = s[s.firstSize():]
	}
	return len(s) == 0
}

func (s sketch) firstSize() int { return 5 + 4*int(s[4]) }

// shortest returns the nodes after from on the shortest way to another node
// that the sketch shows, or nil if there is none within [routing.MaxHops]. It
// cuts out every detour whose ends are linked or share a neighbour.
func (s sketch) shortest(from, to routing.NodeID) []routing.NodeID {
	linked := map[routing.NodeID][]routing.NodeID{}
	join := func(a, b routing.NodeID) {
		if a.Valid() && b.Valid() {
			linked[a], linked[b] = append(linked[a], b), append(linked[b], a)
		}
	}
	for previous := routing.Nobody; len(s) > 0; s = s[s.firstSize():] {
		id := routing.NodeID(binary.BigEndian.Uint32(s))
		join(id, previous)
		for neighbour := range slices.Chunk(s[5:s.firstSize()], 4) {
			join(id, routing.NodeID(binary.BigEndian.Uint32(neighbour)))
		}
		previous = id
	}

	next := map[routing.NodeID]routing.NodeID{to: to}
	for queue := []routing.NodeID{to}; len(queue) > 0 && next[from] == routing.Nobody; queue = queue[1:] {
		for _, id := range linked[queue[0]] {
			if next[id] == routing.Nobody {
				next[id], queue = queue[0], append(queue, id)
			}
		}
	}
	var path []routing.NodeID
	for at := from; at != to; at = next[at] {
		if next[at] == routing.Nobody || len(path) == routing.MaxHops {
			return nil
		}
		path = append(path, next[at])
	}
	return path
}
