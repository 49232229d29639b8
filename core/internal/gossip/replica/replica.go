// Package replica spreads one signed record per node to every node.
//
// A [Replica] is a pure machine, with no I/O and no clock. News is flooded: a
// node merges what it receives, passes on what was new, and answers what was
// stale with the newer version. Nothing is queued. Each link has a bit for each
// record that it is owed, and a message is built when the host asks for one, so
// a slow link skips versions. To repair what flooding missed, neighbours swap
// a summary of a few bytes, and an index of versions only when those differ.
// A node with many links is sent notices, and asks for each record once.
package replica

import (
	"iter"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// RepairPeriod is how often the host calls [Replica.Repair]. Those calls are
// the channel's only sense of time, and are called ticks below.
const RepairPeriod = 10 * time.Second

// restTicks pass between the summaries of neighbours who know that they agree.
const restTicks = 3

// Limits of one channel. Records beyond them are refused.
const (
	MaxRecords = 1 << 15  // records held
	MaxBytes   = 64 << 20 // their total size
	MaxProof   = 16 << 10 // bytes in one proof
)

// lastVersion cannot be outbid, so it does not last: see [Replica.Repair].
const lastVersion = math.MaxUint64

// Signer ties records to their authors. The content covers the topic, the
// author, the UID, the version and the data, and is valid only during the call.
type Signer interface {
	Sign(content []byte) (proof []byte)
	Verify(author routing.NodeID, content, proof []byte) error
}

// Record is one node's value. Its slices are shared and never change.
type Record struct {
	Node routing.NodeID
	// UID tells one run of the node from another.
	UID     uint64
	Version uint64
	Data    []byte
	Proof   []byte
}

// Change is another node's record that has arrived or, with Gone, been dropped.
type Change struct {
	Record
	Gone bool
}

// stamp orders the records of one node. Version 0 is older than any record.
type stamp struct{ version, uid uint64 }

func (s stamp) after(t stamp) bool {
	return s.version > t.version || s.version == t.version && s.uid > t.uid
}

// entry is a held record. One with no raw bytes is a free slot.
type entry struct {
	stamp
	raw       []byte // as on the wire
	node      routing.NodeID
	arrived   uint32 // tick
	updates   uint16 // versions accepted during that tick
	forgotten uint8  // times that this very version was forgotten before
	contested bool
}

func (e *entry) record() Record {
	r, _ := parseRecord(e.raw) // it parsed when it arrived
	return r.Record
}

// offered reports whether a neighbour that lacks the record should be sent it.
func (e *entry) offered() bool { return e.version != 0 && e.version != lastVersion }

// fingerprint is the entry's term in the summary.
func (e *entry) fingerprint() uint64 {
	if !e.offered() {
		return 0
	}
	return mix(mix(mix(uint64(e.node))^e.uid) ^ e.version)
}

// mix is the output function of the SplitMix64 generator.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Replica is one node's part in one topic. It is not safe for concurrent use.
type Replica struct {
	signer Signer
	// content starts with the prefix bytes that bind a proof to the topic.
	content []byte
	prefix  int

	own     author
	entries []entry // the record under our own id included
	slots   map[routing.NodeID]int
	free    []int
	bytes   int
	summary uint64 // sum of all fingerprints
	// unusual has the nodes whose record is contested, or at the last version. Time
	// alters no other, so an idle channel's work does not grow with its size.
	unusual map[routing.NodeID]bool

	tombstones map[routing.NodeID]tombstone
	shielded   bool // some tombstone may have a shield

	links    []*link // in id order
	requests map[routing.NodeID]request
	tick     uint32
	sent     uint64
}

// New returns an empty channel. The uid must be random, and new for each call.
func New(topic string, self routing.NodeID, uid uint64, signer Signer) *Replica {
	content := appendBytes([]byte("plait channel record\x00"), []byte(topic))
	return &Replica{
		signer:     signer,
		content:    content,
		prefix:     len(content),
		own:        author{node: self, uid: uid, jumps: maxJumps},
		slots:      map[routing.NodeID]int{},
		unusual:    map[routing.NodeID]bool{},
		tombstones: map[routing.NodeID]tombstone{},
		requests:   map[routing.NodeID]request{},
	}
}

// Len counts the records, this node's included.
func (c *Replica) Len() int { return len(c.slots) }

// Records yields the other nodes' records in id order.
func (c *Replica) Records() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for _, node := range slices.Sorted(maps.Keys(c.slots)) {
			if e := c.find(node); e != nil && node != c.own.node && !yield(e.record()) {
				return
			}
		}
	}
}

// Recheck drops the records that no longer verify, and asks the neighbours for
// any that would verify now. Call it when trust or the clock has changed.
func (c *Replica) Recheck() []Change {
	var changes []Change
	for r := range c.Records() {
		signed, _ := parseRecord(c.find(r.Node).raw)
		if c.verify(signed) != nil {
			c.remove(r.Node)
			changes = append(changes, Change{Record: r, Gone: true})
		}
	}
	for _, l := range c.links {
		l.owesSummary, l.asks, l.failures = true, true, 0
	}
	return changes
}

// Repair offers a summary to each neighbour that may differ, and lets time pass.
//
// A record at the last version is flooded once and never offered again. Two
// ticks later any version replaces it, and its author counts from 1 again,
// under a new UID so that no stamp is used twice.
func (c *Replica) Repair() {
	c.tick++
	for node := range c.unusual {
		if e := c.find(node); e.version == lastVersion && c.tick-e.arrived >= 2 {
			e.version = 0
			if e.node == c.own.node {
				c.own.uid, c.own.unsent = mix(c.own.uid+1), true
			}
		}
	}
	maps.DeleteFunc(c.tombstones, func(_ routing.NodeID, g tombstone) bool { return c.tick-g.created > tombstoneTicks })
	for _, l := range c.links {
		agrees := l.told == c.summary && l.heard == c.summary
		l.owesSummary = l.owesSummary || !agrees || c.tick%restTicks == 0
		l.failures, l.indexes, l.doubted = 0, 0, max(l.doubted-1, 0)
	}
	c.expireRequests()
	c.tickAuthor()
}

func (c *Replica) find(node routing.NodeID) *entry {
	if slot, ok := c.slots[node]; ok {
		return &c.entries[slot]
	}
	return nil
}

func (c *Replica) signedContent(body []byte) []byte {
	c.content = append(c.content[:c.prefix], body...)
	return c.content
}

func (c *Replica) verify(r signedRecord) error {
	return c.signer.Verify(r.Node, c.signedContent(r.body), r.Proof)
}

// store keeps a copy of r, and owes it to every link but source.
func (c *Replica) store(r signedRecord, source *link) *entry {
	slot, ok := c.slots[r.Node]
	if !ok {
		if n := len(c.free); n > 0 {
			slot, c.free = c.free[n-1], c.free[:n-1]
		} else {
			slot, c.entries = len(c.entries), append(c.entries, entry{})
		}
		c.slots[r.Node] = slot
	}
	e := &c.entries[slot]
	next := entry{stamp: r.stamp(), raw: slices.Clone(r.raw), node: r.Node, arrived: c.tick, updates: 1, contested: r.contested}
	if e.arrived == c.tick {
		next.updates += e.updates
	}
	if !ok {
		next.forgotten = c.clearTombstone(r.Node, next.stamp)
	}
	if asked, ok := c.requests[r.Node]; ok && !asked.after(next.stamp) {
		delete(c.requests, r.Node)
	}
	c.summary += next.fingerprint() - e.fingerprint()
	c.bytes += len(next.raw) - len(e.raw)
	*e = next
	if delete(c.unusual, r.Node); e.contested || e.version == lastVersion {
		c.unusual[r.Node] = true
	}
	for _, l := range c.links {
		l.owed.put(slot, l != source)
	}
	return e
}

func (c *Replica) remove(node routing.NodeID) {
	slot := c.slots[node]
	e := &c.entries[slot]
	c.summary -= e.fingerprint()
	c.bytes -= len(e.raw)
	*e = entry{}
	delete(c.slots, node)
	delete(c.unusual, node)
	c.free = append(c.free, slot)
	for _, l := range c.links {
		l.owed.put(slot, false)
		l.inFull.put(slot, false)
	}
}
