package fib

import "hash/maphash"

// index is a published table's entries, in a hash table with linear probing.
//
// A relay with many destinations finds little of it in the processor's caches. A
// Go map of pointers then waits for memory three times in a row; this waits once.
type index struct {
	slots []slot
	// entries has the entry of each slot, at the same place.
	entries []*Entry
}

// slot is all that a relay needs. Key zero marks a free one, as no node has that id.
type slot struct {
	key key
	hop Hop
}

// seed keeps a neighbour from choosing labels that collide.
var seed = maphash.MakeSeed()

// newIndex has room for count entries.
func newIndex(count int) index {
	size := count*3/2 + 1
	return index{slots: make([]slot, size), entries: make([]*Entry, size)}
}

func (x *index) add(k key, entry *Entry) {
	at, _ := x.find(k)
	x.slots[at], x.entries[at] = slot{k, entry.Hop}, entry
}

// entry returns nil if there is none.
func (x *index) entry(k key) *Entry {
	at, _ := x.find(k)
	return x.entries[at]
}

// find returns the place that a key has, or else the free one that it would take.
func (x *index) find(k key) (at int, found bool) {
	at = int(maphash.Comparable(seed, k) >> 32 * uint64(len(x.slots)) >> 32)
	for x.slots[at].key != 0 {
		if x.slots[at].key == k {
			return at, true
		}
		if at++; at == len(x.slots) {
			at = 0
		}
	}
	return at, false
}
