package replica

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// fullMessage is the size at which a message takes no more records. The other end
// keeps a buffer for the largest that a link has carried.
const fullMessage = 8 << 10

// link is what one neighbour is owed.
type link struct {
	node   routing.NodeID
	owed   bitset // by slot
	cursor int    // where the next message starts, so that no slot starves

	crowded     bool             // it takes notices in place of records,
	inFull      bitset           // but for these, which it has asked for
	toldCrowded bool             // what it believes of us
	wants       []routing.NodeID // requests to send it
	doubted     int              // ticks left

	told, heard uint64 // the last summary each way
	owesSummary bool
	asks        bool           // that summary asks for one in return
	indexFrom   routing.NodeID // first id of the next index page, or Nobody
	fresh       bool           // the link's first index is not out yet
	greeted     bool           // the neighbour's first index has come
	// indexOnNews is set by Forget. The neighbour may have kept the record, and
	// will then not flood it when a partition heals; its next news is our cue.
	indexOnNews bool

	failures int // proofs that failed in this tick
	indexes  int // index pages answered in this tick
}

func (c *Replica) owes(l *link) bool {
	return l.owed.count > 0 || l.owesSummary || l.indexFrom != routing.Nobody || len(l.wants) > 0 || l.toldCrowded != c.crowded()
}

func (l *link) startIndex() {
	if l.indexFrom == routing.Nobody {
		l.indexFrom = 1
	}
}

func (c *Replica) search(n routing.NodeID) (int, bool) {
	return slices.BinarySearchFunc(c.links, n, func(l *link, n routing.NodeID) int { return cmp.Compare(l.node, n) })
}

// LinkUp adds a neighbour, or starts afresh with one, and syncs with it at once.
func (c *Replica) LinkUp(n routing.NodeID) {
	c.LinkDown(n)
	l := &link{node: n, fresh: true}
	l.startIndex()
	if slot, ok := c.slots[c.own.node]; ok && c.entries[slot].offered() {
		l.owed.put(slot, true)
	}
	i, _ := c.search(n)
	c.links = slices.Insert(c.links, i, l)
}

// LinkDown removes a neighbour and all that it was owed.
func (c *Replica) LinkDown(n routing.NodeID) {
	if i, ok := c.search(n); ok {
		gone := c.links[i]
		c.links = slices.Delete(c.links, i, i+1)
		c.abandonRequests(gone)
	}
}

// Pending lists, in order, the neighbours for which [Replica.Next] has a message.
func (c *Replica) Pending() []routing.NodeID {
	var nodes []routing.NodeID
	for _, l := range c.links {
		if c.owes(l) {
			nodes = append(nodes, l.node)
		}
	}
	return nodes
}

// Sent counts the records that have gone into messages.
func (c *Replica) Sent() uint64 { return c.sent }

// Next returns the next message for a neighbour, or nil. It has at most
// [routing.MaxMessage] bytes, and belongs to the caller. Call it only when the
// link has room, so that what waits is merged.
func (c *Replica) Next(n routing.NodeID) []byte {
	i, ok := c.search(n)
	if !ok || !c.owes(c.links[i]) {
		return nil
	}
	l := c.links[i]
	message := append(make([]byte, 0, min(32+14*l.owed.count, fullMessage)), format)
	if l.toldCrowded != c.crowded() {
		l.toldCrowded = c.crowded()
		message = appendMode(message, l.toldCrowded)
	}
	if l.indexFrom != routing.Nobody {
		message = c.appendIndex(message, l)
	}
	for ; len(l.wants) > 0; l.wants = l.wants[1:] {
		if len(message)+headroom > routing.MaxMessage {
			return message
		}
		message = appendRequest(message, l.wants[0])
	}
	l.wants = nil
	for l.owed.count > 0 {
		l.cursor = l.owed.next(l.cursor)
		e := &c.entries[l.cursor]
		if len(message) >= fullMessage || len(message)+len(e.raw)+headroom > routing.MaxMessage {
			return message
		}
		if l.crowded && e.node != c.own.node && !l.inFull.get(l.cursor) {
			message = appendNotice(message, e.node, e.stamp)
		} else {
			message = appendSection(message, kindRecord, e.raw)
			l.inFull.put(l.cursor, false)
			c.sent++
		}
		l.owed.put(l.cursor, false)
	}
	if l.owesSummary {
		message = appendSummary(message, c.summary, l.asks)
		l.owesSummary, l.asks, l.told = false, false, c.summary
	}
	return message
}

// appendIndex adds the next page of the versions that we need not be sent.
func (c *Replica) appendIndex(message []byte, l *link) []byte {
	nodes := slices.AppendSeq(make([]routing.NodeID, 0, len(c.slots)), maps.Keys(c.slots))
	for node, g := range c.tombstones {
		if !l.fresh && c.tick-g.created < g.shield {
			nodes = append(nodes, node)
		}
	}
	slices.Sort(nodes)
	start, _ := slices.BinarySearch(nodes, l.indexFrom)
	nodes = nodes[start:]

	page := index{first: l.indexFrom, last: routing.Everyone}
	l.indexFrom = routing.Nobody
	if len(nodes) > pageSize {
		nodes, l.indexFrom = nodes[:pageSize], nodes[pageSize]
		page.last = l.indexFrom - 1
	} else {
		l.fresh = false
	}
	page.items = make([]indexItem, len(nodes))
	for i, node := range nodes {
		if e := c.find(node); e != nil {
			page.items[i] = indexItem{node, e.stamp}
		} else {
			page.items[i] = indexItem{node, c.tombstones[node].stamp}
		}
	}
	return appendSection(message, kindIndex, page.encode())
}

type bitset struct {
	words []uint64
	count int
}

func (b *bitset) get(i int) bool { return i/64 < len(b.words) && b.words[i/64]>>(i%64)&1 != 0 }

func (b *bitset) put(i int, on bool) {
	if b.get(i) == on {
		return
	}
	word := i / 64
	if word >= len(b.words) {
		b.words = append(b.words, make([]uint64, word+1-len(b.words))...)
	}
	b.words[word] ^= 1 << (i % 64)
	if on {
		b.count++
	} else {
		b.count--
	}
}

// next returns the first set bit from i on, wrapping round. There must be one.
func (b *bitset) next(i int) int {
	for ; ; i = (i/64 + 1) % len(b.words) * 64 {
		if rest := b.words[i/64] >> (i % 64); rest != 0 {
			return i + bits.TrailingZeros64(rest)
		}
	}
}
