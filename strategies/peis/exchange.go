package peis

import (
	"cmp"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// announce queues a route for the next triggered update.
func (n *node) announce(s slot) {
	if r := &n.routes[s]; !r.changed {
		r.changed = true
		n.changed = append(n.changed, s)
		n.sendSoon()
	}
}

func (n *node) sendSoon() {
	if !n.sending {
		n.sending = true
		n.emit(routing.SetTimer{Timer: sendTimer, After: max(gather, n.lastSent+n.batch-n.now)})
	}
}

// send gives the whole table to the connections that are owed it, and the
// changes to the others. Each message is encoded once and shared.
func (n *node) send() {
	type form struct{ whole, costs bool }
	encoded := map[form][][]byte{}
	var hold time.Duration
	for _, c := range n.connections {
		if left := c.heldUntil - n.now; left > 0 {
			hold = min(cmp.Or(hold, left), left)
			continue
		}
		f := form{whole: c.owed, costs: n.byCost && c.takesCosts}
		switch {
		case encoded[f] != nil:
		case f.whole:
			encoded[f] = n.paginate(f.costs)
		case len(n.changed) > 0:
			encoded[f] = [][]byte{n.update(f.costs)}
		}
		for _, data := range encoded[f] {
			n.emit(routing.Send{To: c.Neighbour, Data: data})
		}
		c.owed = false
	}
	if hold > 0 {
		n.emit(routing.SetTimer{Timer: holdTimer, After: hold})
	}
	for _, s := range n.changed {
		n.routes[s].changed = false
	}
	n.changed, n.lastSent = n.changed[:0], n.now
}

func (r *route) entry() entry { return entry{r.host, r.seq, min(r.hops, outdated), r.cost} }

// update encodes the routes that have changed.
func (n *node) update(costs bool) []byte {
	n.scratch = n.scratch[:0]
	for _, s := range n.changed {
		n.scratch = append(n.scratch, n.routes[s].entry())
	}
	return message{kind: kindUpdate, costs: costs, entries: n.scratch}.encode()
}

// paginate encodes the working routes as the pages of a new round.
func (n *node) paginate(costs bool) [][]byte {
	n.scratch = n.scratch[:0]
	for i := range n.routes {
		if r := &n.routes[i]; r.live() {
			n.scratch = append(n.scratch, r.entry())
		}
	}
	n.round++
	m := message{kind: kindPage, costs: costs, round: n.round | takesDigests, pages: uint8((len(n.scratch) + pageHosts - 1) / pageHosts)}
	var pages [][]byte
	for m.entries = range slices.Chunk(n.scratch, pageHosts) {
		pages = append(pages, m.encode())
		m.page++
	}
	return pages
}

func (n *node) sendRequests() {
	for _, c := range n.connections {
		for part := range slices.Chunk(c.requests, maxHosts) {
			n.emit(routing.Send{To: c.Neighbour, Data: message{kind: kindRequest, entries: part}.encode()})
		}
		c.requests = nil
	}
}

// receive acts on a message, unless it is malformed. The next whole table makes
// up for whatever such a message should have said.
func (n *node) receive(c *connection, data []byte) bool {
	m, ok := decode(data, c.Neighbour, n.scratch)
	if !ok {
		return false
	}
	n.scratch = m.entries
	switch m.kind {
	case kindDigest:
		n.check(c, m.digest)
	case kindResend:
		n.resend(c)
	case kindPage:
		c.takesDigests = m.round&takesDigests != 0
		if pages := c.incoming.add(m, data); pages != nil {
			n.replaceTable(c, pages)
		}
	case kindUpdate:
		for _, e := range m.entries {
			n.learn(c, e)
		}
	case kindRequest:
		for _, e := range m.entries {
			if e.host == c.Neighbour {
				n.giveCosts(c)
			} else {
				n.serve(e)
			}
		}
	}
	return true
}

// replaceTable makes a connection's table say what a complete round says.
func (n *node) replaceTable(c *connection, pages [][]byte) {
	// Withdrawals come last, so that a route which stays is never interrupted.
	listed := make([]bool, len(n.routes)+len(pages)*pageHosts)
	for _, data := range pages {
		m, _ := decode(data, c.Neighbour, n.scratch) // checked on arrival
		for _, e := range m.entries {
			if s, ok := n.learn(c, e); ok {
				listed[s] = true
			}
		}
	}
	for s := range c.offers {
		if !listed[s] {
			n.setOffer(c, slot(s), offer{})
		}
	}
}

// assembly collects the pages of one round.
type assembly struct {
	round   uint32
	pages   [][]byte
	missing int
}

// add keeps a page, and returns all of them once the round is complete. A page
// of another round discards those collected so far.
func (a *assembly) add(m message, data []byte) [][]byte {
	if m.round != a.round || int(m.pages) != len(a.pages) {
		*a = assembly{round: m.round, pages: make([][]byte, m.pages), missing: int(m.pages)}
	}
	if a.pages[m.page] == nil {
		a.pages[m.page] = data
		a.missing--
	}
	if a.missing > 0 {
		return nil
	}
	pages := a.pages
	*a = assembly{}
	return pages
}
