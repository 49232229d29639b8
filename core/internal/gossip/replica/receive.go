package replica

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/plait-mesh/plait/core/routing"
)

// What a member can make us do in one tick. Repair makes up for what is skipped.
const (
	maxUpdates  = 256  // versions accepted from one author
	maxFailures = 1024 // bad proofs checked for one link
	maxIndexes  = 32   // index pages answered for one link
)

// ErrMalformed marks a message that no correct node sends. Other errors of
// [Replica.Receive] may be nobody's fault, as when two clocks disagree.
var ErrMalformed = errors.New("malformed channel message")

// Receive merges a neighbour's message, of which it keeps no part. The changes
// hold even when there is an error: it is about the first thing that was
// refused, and the rest of the message has been used.
func (c *Replica) Receive(from routing.NodeID, message []byte) ([]Change, error) {
	i, ok := c.search(from)
	switch {
	case !ok:
		return nil, fmt.Errorf("channel message from node %d, which is not a neighbour", from)
	case len(message) == 0 || len(message) > routing.MaxMessage:
		return nil, fmt.Errorf("%w: it has %d bytes", ErrMalformed, len(message))
	case message[0] != format:
		return nil, fmt.Errorf("%w: it has format %d, and this node reads format %d", ErrMalformed, message[0], format)
	}
	var (
		l       = c.links[i]
		changes []Change
		refusal error
	)
	for in := (reader{rest: message[1:]}); len(in.rest) > 0; {
		kind, section := in.uvarint(), in.bytes()
		var err error
		switch {
		case in.short:
			err = fmt.Errorf("%w: it is cut short", ErrMalformed)
		case kind == kindRecord:
			changes, err = c.receiveRecord(l, section, changes)
		case kind == kindSummary:
			err = c.receiveSummary(l, section)
		case kind == kindIndex:
			err = c.receiveIndex(l, section)
		case kind == kindMode:
			l.crowded = len(section) > 0 && section[0]&flagCrowded != 0
		case kind == kindNotice:
			err = c.receiveNotice(l, section)
		case kind == kindRequest:
			err = c.receiveRequest(l, section)
		}
		refusal = cmp.Or(refusal, err)
	}
	if len(changes) > 0 && l.indexOnNews {
		l.indexOnNews = false
		l.startIndex()
	}
	return changes, refusal
}

// isNews reports whether a version that a neighbour has is newer than ours. If
// it is older, the neighbour is owed ours.
func (c *Replica) isNews(l *link, node routing.NodeID, s stamp) bool {
	slot, ok := c.slots[node]
	if !ok || s.after(c.entries[slot].stamp) {
		return true
	}
	e := &c.entries[slot]
	l.owed.put(slot, e.stamp != s && e.offered())
	return false
}

func (c *Replica) receiveRecord(l *link, section []byte, changes []Change) ([]Change, error) {
	r, ok := parseRecord(section)
	if !ok {
		return changes, fmt.Errorf("%w: it holds a broken record", ErrMalformed)
	}
	if !c.isNews(l, r.Node, r.stamp()) {
		return changes, nil
	}
	records, bytes := len(c.slots)+1, c.bytes+len(r.raw)
	if e := c.find(r.Node); e != nil {
		if e.arrived == c.tick && e.updates >= maxUpdates && r.Node != c.own.node {
			return changes, fmt.Errorf("node %d has published over %d records within %s; the next must wait", r.Node, maxUpdates, RepairPeriod)
		}
		records, bytes = records-1, bytes-len(e.raw)
	}
	if r.Node != c.own.node && (records > MaxRecords || bytes > MaxBytes && bytes > c.bytes) {
		return changes, fmt.Errorf("record of node %d: the channel is full (it holds at most %d records and %d MiB)", r.Node, MaxRecords, MaxBytes>>20)
	}
	if l.failures >= maxFailures {
		return changes, fmt.Errorf("node %d has sent %d records with bad proofs within %s; the next must wait", l.node, maxFailures, RepairPeriod)
	}
	if err := c.verify(r); err != nil {
		l.failures++
		return changes, fmt.Errorf("record of node %d: %w", r.Node, err)
	}
	e := c.store(r, l)
	if r.Node == c.own.node {
		return changes, c.outbid(r)
	}
	return append(changes, Change{Record: e.record()}), nil
}

func (c *Replica) receiveSummary(l *link, section []byte) error {
	summary, asks, ok := parseSummary(section)
	if !ok {
		return fmt.Errorf("%w: it holds a broken summary", ErrMalformed)
	}
	agreed := l.heard == c.summary // so that no summary of ours may be due for long
	if l.heard = summary; summary != c.summary {
		l.startIndex()
		l.owesSummary = l.owesSummary || asks || agreed || !l.greeted
	}
	return nil
}

// receiveIndex owes the neighbour each record in the page's range that is
// missing from the page, or older there.
func (c *Replica) receiveIndex(l *link, section []byte) error {
	if l.indexes++; l.indexes > maxIndexes {
		return nil
	}
	page, ok := parseIndex(section)
	if !ok {
		return fmt.Errorf("%w: it holds a broken index", ErrMalformed)
	}
	// Our own first index is lost if it came before the neighbour's LinkUp. A
	// summary lets it notice, and so make us send another.
	l.owesSummary, l.greeted = l.owesSummary || !l.greeted, true
	// What is owed already stays owed, so that a flood passes a shield.
	var has bitset
	for _, item := range page.items {
		if slot, ok := c.slots[item.node]; ok && !c.entries[slot].after(item.stamp) {
			has.put(slot, true)
		}
	}
	for slot := range c.entries {
		if e := &c.entries[slot]; e.offered() && page.first <= e.node && e.node <= page.last && !has.get(slot) {
			l.owed.put(slot, true)
		}
	}
	return nil
}
