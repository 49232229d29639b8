package tcup

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// steered is the bit of a Call Up's message id that lets it follow trails.
const steered = 1

// The pause between one node's join broadcasts doubles while links keep coming.
const (
	shortestJoinPause = 10 * time.Millisecond
	longestJoinPause  = 2 * time.Second
)

// trail is the link on which a node's latest flood first arrived.
type trail struct {
	link *link
	at   time.Duration
}

// hubLinks is the number of links above which a node lets another's broadcast
// stand for its own. In a dense network each flood crosses every link twice.
const hubLinks = 16

type joining struct {
	pending     bool
	covered     bool // a broadcast has left on all links since the last one came up
	last, pause time.Duration
}

// firstSight prunes loops: it reports whether a flooded message is new, and
// could be remembered.
func (n *node) firstSight(from *link, m message, encoded []byte) bool {
	if m.from == n.self {
		return false
	}
	k := keyOf(encoded)
	if _, seen := n.seen.Get(n.now, k); seen || !n.seen.Put(n.now, k, struct{}{}, from.Neighbour) {
		return false
	}
	if m.kind == broadcast || m.kind == callUp && m.id&steered == 0 {
		n.trails.Put(n.now, m.from, trail{from, n.now}, from.Neighbour)
	}
	return true
}

// flood sends a message on every link but one, which may be nil.
func (n *node) flood(m message, except *link) {
	var data []byte
	for _, l := range n.links {
		if l == except {
			continue
		}
		if data == nil {
			data = m.encode()
		}
		n.Emit(routing.Send{To: l.Neighbour, Data: data})
	}
}

// toward returns the link that led to a node after the given time, or nil.
func (n *node) toward(to routing.NodeID, after time.Duration) *link {
	if !n.settings.steer {
		return nil
	}
	if l := n.links.To(to); l != nil {
		return l
	}
	if t, ok := n.trails.Get(n.now, to); ok && t.at > after && !t.link.Down {
		return t.link
	}
	return nil
}

func (n *node) onBroadcast(from *link, m message) {
	if m.to == n.self || m.to == routing.Everyone {
		n.heardOf(m.from)
	}
	if m.to != n.self && m.hops > 0 {
		m.hops--
		n.flood(m, from)
		n.join.covered = n.join.covered || m.to == routing.Everyone
	}
}

func (n *node) scheduleJoin() {
	j := &n.join
	if j.covered = false; j.pending {
		return
	}
	if n.now-j.last > 2*longestJoinPause {
		j.pause = 0
	}
	j.pending = true
	n.setTimer(joinTimer, max(j.last+j.pause-n.now, shortestJoinPause))
}

// broadcastJoin tells everyone that the network has gained a link.
func (n *node) broadcastJoin() {
	if n.join.pending = false; len(n.links) > hubLinks {
		if n.join.covered {
			return
		}
		if n.join.pending = n.random.IntN(len(n.links)) >= hubLinks/4; n.join.pending {
			n.setTimer(joinTimer, shortestJoinPause) // in case another hub goes first
			return
		}
	}
	n.join = joining{last: n.now, pause: min(2*max(n.join.pause, shortestJoinPause), longestJoinPause)}
	n.flood(message{kind: broadcast, id: n.nextID(), hops: uint8(n.settings.maxHops - 1), to: routing.Everyone, from: n.self}, nil)
}
