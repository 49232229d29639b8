package swap

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/recent"
)

const (
	// A node advertises advertDelay after it moves or gains a link, and then
	// each advertPeriod, since the holders of its entry move too.
	advertDelay  = 3 * time.Second
	advertPeriod = time.Minute
	advertSteps  = 16

	maxCached = 1 << 14
)

// entry is a node's location, as of a time on this node's clock.
type entry struct {
	location location
	at       time.Duration
}

func (s sighting) entry(now time.Duration) entry {
	return entry{s.location, now - time.Duration(s.age)*time.Millisecond}
}

func (e entry) sighting(now time.Duration) sighting {
	return sighting{true, e.location, uint32(min((now - e.at).Milliseconds(), math.MaxUint32))}
}

// newer returns the more recent of two sightings.
func newer(a, b sighting) sighting {
	if !a.known || b.known && b.age < a.age {
		return b
	}
	return a
}

// dht is this node's part of the table of locations.
type dht struct {
	relay  bool
	size   int
	stored map[routing.NodeID]entry
	cached *recent.Table[routing.NodeID, entry]
	soon   bool // an advert is due within advertDelay
}

func newDHT() dht {
	return dht{stored: map[routing.NodeID]entry{}, cached: recent.New[routing.NodeID, entry](0, maxCached)}
}

func (d *dht) configure(relay bool, size int, timeout time.Duration) {
	d.relay, d.size = relay, size
	d.cached.SetLife(timeout)
	if relay {
		d.cached.Clear()
		d.evict(0)
	}
	d.evict(size)
}

func (d *dht) get(now time.Duration, id routing.NodeID) (s sighting) {
	if e, ok := d.stored[id]; ok {
		s = e.sighting(now)
	}
	if e, ok := d.cached.Get(now, id); ok {
		s = newer(s, e.sighting(now))
	}
	return s
}

// put keeps a sighting, unless it is old news. A stored entry stays stored.
func (d *dht) put(now time.Duration, id routing.NodeID, s sighting, store bool, cause routing.NodeID) {
	if old := d.get(now, id); d.relay || old.known && old.age < s.age {
		return
	}
	_, stored := d.stored[id]
	if !store && !stored {
		d.cached.Put(now, id, s.entry(now), cause)
		return
	}
	if !stored && len(d.stored) >= d.size {
		d.evict(d.size * 7 / 8) // many at once, to spread the cost of sorting
	}
	d.stored[id] = s.entry(now)
	d.cached.Delete(id)
}

// evict drops the oldest stored entries beyond a count.
func (d *dht) evict(keep int) {
	if len(d.stored) <= keep {
		return
	}
	newestFirst := slices.SortedFunc(maps.Keys(d.stored), func(a, b routing.NodeID) int {
		return cmp.Or(cmp.Compare(d.stored[b].at, d.stored[a].at), cmp.Compare(a, b))
	})
	for _, id := range newestFirst[keep:] {
		delete(d.stored, id)
	}
}

// holds reports whether this node is where a key's entry belongs: no neighbour
// that takes part in the DHT is closer to it.
func (n *node) holds(key location) bool {
	ours := n.location.distance(key)
	return !n.settings.relay && !slices.ContainsFunc(n.links, func(l *link) bool {
		return l.greeted && !l.relay && l.location.distance(key) < ours
	})
}

// whereIs returns the best that this node knows of another's location.
func (n *node) whereIs(id routing.NodeID) sighting {
	if id == n.self {
		return sighting{known: true, location: n.location}
	}
	if l := n.links.To(id); l != nil && l.greeted {
		return sighting{known: true, location: l.location}
	}
	return n.dht.get(n.now, id)
}

func (n *node) scheduleAdvert() {
	if !n.dht.soon {
		n.dht.soon = true
		n.Emit(routing.SetTimer{Timer: advertTimer, After: advertDelay})
	}
}

func (n *node) advertise() {
	if !n.dht.soon {
		n.greetAll()
	}
	n.dht.soon = false
	n.Emit(routing.SetTimer{Timer: advertTimer, After: advertPeriod})
	n.arrive(nil, &probe{ticket: n.newTicket(), purpose: advertise, target: n.self, steps: advertSteps, sighting: n.whereIs(n.self)})
}
