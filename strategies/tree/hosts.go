package tree

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// maxHosts bounds the hosts known, withdrawn ones included. A list of them all
// fits in one message.
const maxHosts = 1 << 14

// host is the newest announcement of one node. Each sequence number is accepted
// once and withdrawn once, so ADD_HOST and DEL_HOST cannot chase each other,
// and a route only ever moves to a neighbour that had its number earlier.
type host struct {
	id, parent routing.NodeID
	seq        serial
	via        routing.NodeID     // Nobody once withdrawn
	alternates routing.Alternates // of its installed route
	askedPast  serial             // if asked, the number that we asked it to beat
	asked      bool
	news       bool          // it is in node.news
	withdrawn  time.Duration // when
}

func (h *host) present() bool { return h.via != routing.Nobody }

// digest sums up a set of announcements.
type digest uint64

// toggle adds an announcement to the set, or takes it out again.
func (d *digest) toggle(h *host) {
	const odd = 0x9e3779b97f4a7c15
	x := (uint64(h.id)<<32 | uint64(h.seq)) * odd
	x = (x ^ x>>32 ^ uint64(h.parent)) * odd
	*d ^= digest(x ^ x>>29)
}

// tally toggles a host in the digests that cover it.
func (n *node) tally(h *host) {
	if !h.present() {
		return
	}
	n.digest.toggle(h)
	if l := n.links.To(h.via); l != nil {
		l.digest.toggle(h)
	}
}

// spread queues a host for the next flush.
func (n *node) spread(i int32) {
	if h := &n.hosts[i]; !h.news {
		h.news = true
		n.news = append(n.news, i)
		n.flushSoon()
	}
}

// renew announces this node again, with a number that beats past.
func (n *node) renew(past serial) {
	h := &n.hosts[0]
	n.tally(h)
	h.seq, h.parent = past+1, n.hello.parent
	n.tally(h)
	n.spread(0)
}

// addHost handles an ADD_HOST. It returns the host's index, if it has one.
func (n *node) addHost(l *link, add item) (int32, bool) {
	i, known := n.index[add.host]
	if !known {
		if len(n.hosts) == maxHosts {
			n.refused++
			return 0, false
		}
		i = int32(len(n.hosts))
		n.index[add.host] = i
		n.hosts = append(n.hosts, host{id: add.host, seq: add.seq - 1})
	}
	switch h := &n.hosts[i]; {
	case h.id == n.self:
		// This is from an earlier life, and its DEL_HOST will follow; or from a
		// clone, which we could outbid for ever.
	case add.seq.beats(h.seq):
		if h.via != l.Neighbour {
			h.alternates = routing.Alternates{} // until the next flush
			n.emit(routing.SetRoute{Destination: h.id, Via: l.Neighbour})
		}
		n.tally(h)
		h.seq, h.parent, h.via, h.asked = add.seq, add.parent, l.Neighbour, false
		n.tally(h)
		n.spread(i)
	case !h.present(), h.via == l.Neighbour && (add.seq != h.seq || add.parent != h.parent):
		l.asks = append(l.asks, item{host: h.id, seq: h.seq})
	}
	return i, true
}

// replaceHosts handles the list of every host behind a link.
func (n *node) replaceHosts(l *link, list []item) {
	listed := make([]bool, len(n.hosts)+len(list))
	for _, add := range list {
		if i, ok := n.addHost(l, add); ok {
			listed[i] = true
		}
	}
	for i := range n.hosts {
		if n.hosts[i].via == l.Neighbour && !listed[i] {
			n.withdraw(int32(i))
		}
	}
}

// delHost handles a DEL_HOST. Only the next hop can take a route away. From
// anyone else, it means that they need a new announcement.
func (n *node) delHost(l *link, del item) {
	i, known := n.index[del.host]
	if !known {
		return
	}
	if h := &n.hosts[i]; h.via == l.Neighbour {
		n.withdraw(i)
	} else {
		n.ask(h, del.seq)
	}
}

// ask passes a request along the route to a host: that it announce itself with
// a number that beats past.
func (n *node) ask(h *host, past serial) {
	switch {
	case !h.present(), h.seq.beats(past), h.asked && !past.beats(h.askedPast):
	case h.id == n.self:
		n.renew(past)
	default:
		h.asked, h.askedPast = true, past
		l := n.links.To(h.via)
		l.asks = append(l.asks, item{host: h.id, seq: past})
	}
}

func (n *node) withdraw(i int32) {
	h := &n.hosts[i]
	n.tally(h)
	h.via, h.withdrawn = routing.Nobody, n.now
	n.emit(routing.DropRoute{Destination: h.id})
	n.spread(i)
}

func (n *node) withdrawAll(l *link) {
	for i := range n.hosts {
		if n.hosts[i].via == l.Neighbour {
			n.withdraw(int32(i))
		}
	}
}

// forgetHosts drops the hosts withdrawn long ago. It moves the others, so there
// must be no news.
func (n *node) forgetHosts() {
	n.hosts = slices.DeleteFunc(n.hosts, func(h host) bool { return !h.present() && n.now-h.withdrawn > memory })
	if len(n.hosts) == len(n.index) {
		return
	}
	n.index = make(map[routing.NodeID]int32, len(n.hosts))
	for i := range n.hosts {
		n.index[n.hosts[i].id] = int32(i)
	}
}
