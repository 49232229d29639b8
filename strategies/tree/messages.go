package tree

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

func (n *node) receive(e routing.Message) {
	l := n.links.To(e.From)
	m, ok := decode(e.Data, n.items)
	if l == nil || !ok {
		n.malformed++
		return
	}
	n.items = m.items
	switch m.kind {
	case kindHello:
		n.greeted(l, m.hello)
	case kindDelHost:
		for _, del := range m.items {
			n.delHost(l, del)
		}
	case kindAskHost:
		for _, ask := range m.items {
			if i, known := n.index[ask.host]; known {
				n.ask(&n.hosts[i], ask.seq)
			}
		}
	default:
		if l.inTree {
			n.receiveOverTree(l, m)
		}
	}
}

// receiveOverTree handles the messages that count only on a link of the tree.
func (n *node) receiveOverTree(l *link, m message) {
	switch m.kind {
	case kindAddHost:
		for _, add := range m.items {
			n.addHost(l, add)
		}
	case kindHostList:
		n.replaceHosts(l, m.items)
	case kindCheck:
		if m.digest != l.digest {
			l.owesResend = true
			n.flushSoon()
		}
	case kindResend:
		l.owesList = true
		n.flushSoon()
	}
}

func (n *node) send(l *link, m message) {
	n.emit(routing.Send{To: l.Neighbour, Data: m.encode()})
}

// sendAsks does not wait for a flush: someone is without a route, and a request
// goes one way only, so it cannot multiply.
func (n *node) sendAsks() {
	for _, l := range n.links {
		for asks := range slices.Chunk(l.asks, maxHosts) {
			n.send(l, message{kind: kindAskHost, items: asks})
		}
		l.asks = nil
	}
}

// flushSoon waits a moment even after a quiet spell, for events that come together.
func (n *node) flushSoon() {
	if n.flushing {
		return
	}
	n.flushing = true
	n.emit(routing.SetTimer{Timer: flushTimer, After: max(n.flushed+n.batch-n.now, time.Millisecond)})
}

// flush tells each neighbour the present state of what changed. States that
// came and went since the last flush are never sent.
func (n *node) flush() {
	var gone []item
	for _, i := range n.news {
		h := &n.hosts[i]
		h.news = false
		if !h.present() {
			gone = append(gone, item{host: h.id, seq: h.seq})
		}
	}
	for _, l := range n.links {
		if l.owesHello {
			n.send(l, message{kind: kindHello, hello: n.hello})
		}
		if l.inTree {
			n.sendHosts(l)
			if l.owesResend {
				n.send(l, message{kind: kindResend})
			}
		}
		if len(gone) > 0 && (l.inTree || l.lingering) {
			n.send(l, message{kind: kindDelHost, items: gone})
		}
		l.owesHello, l.owesList, l.owesResend = false, false, false
	}
	n.news, n.flushed = n.news[:0], n.now
}

// sendHosts announces the hosts on our side of a link: all of them if it is owed
// the list, and otherwise the new ones.
func (n *node) sendHosts(l *link) {
	m := message{kind: kindAddHost, items: n.items[:0]}
	include := func(h *host) {
		if h.present() && h.via != l.Neighbour {
			m.items = append(m.items, item{host: h.id, seq: h.seq, parent: h.parent})
		}
	}
	if l.owesList {
		m.kind = kindHostList
		for i := range n.hosts {
			include(&n.hosts[i])
		}
	} else {
		for _, i := range n.news {
			include(&n.hosts[i])
		}
	}
	if n.items = m.items; len(m.items) > 0 {
		n.send(l, m)
	}
}

// check lets each neighbour compare what it believes of us with the truth. Links
// lose nothing, so this only mends the work of faulty or lying nodes.
func (n *node) check() {
	for _, l := range n.links {
		l.owesHello = true
	}
	n.flush()
	for _, l := range n.links {
		if l.inTree {
			n.send(l, message{kind: kindCheck, digest: n.digest ^ l.digest})
		}
	}
	n.forgetHosts()
	n.forgetRoots()
}
