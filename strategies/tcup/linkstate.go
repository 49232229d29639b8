package tcup

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	linkStateHops = 2
	// Links are announced announceDelay after one comes up, and then each
	// announcePeriod. An address that goes unconfirmed for addressLife is dropped.
	announceDelay  = 500 * time.Millisecond
	announcePeriod = 2 * time.Hour
	addressLife    = 3 * announcePeriod
	// repeatPause is how long an address that was passed on is old news.
	repeatPause = time.Minute

	maxAnnounced     = 16 // addresses in one round
	maxLinkAddresses = 4  // of one neighbour
	maxCached        = 64

	// A node short of links dials relinkBatch addresses at a time, with a pause
	// that doubles.
	relinkBatch      = 3
	firstRelinkPause = 3 * time.Second
	lastRelinkPause  = time.Minute
)

// cached is the address of a nearby node. Link State does not say whose it is.
type cached struct {
	address  string
	distance uint32 // links from here
	from     routing.NodeID
	via      routing.NodeID
	heard    time.Duration
}

type addressCache struct {
	entries     []cached // nearest first
	announcing  bool
	relinkPause time.Duration // zero unless the relink timer is set
	next        int           // the entry to dial next
}

// dialable returns the endpoints that Link State can carry, spelled as a
// receiver will spell them.
func dialable(endpoints []string) []string {
	var addresses []string
	for _, endpoint := range endpoints {
		if address, ok := decodeAddress(encodeAddress(endpoint)); ok && len(addresses) < maxLinkAddresses {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

func (n *node) scheduleAnnouncement() {
	if !n.cache.announcing {
		n.cache.announcing = true
		n.setTimer(announceTimer, announceDelay)
	}
}

// announceLinks declares old links with the new, since a new neighbour has
// heard of none.
func (n *node) announceLinks() {
	n.cache.announcing = false
	n.setTimer(announceTimer, announcePeriod)
	announced := 0
	for _, i := range n.random.Perm(len(n.links)) {
		for _, address := range n.links[i].addresses {
			if announced++; announced > maxAnnounced {
				return
			}
			m := message{kind: linkState, id: n.nextID(), hops: linkStateHops, distance: 1, from: n.self}
			m.addressType, m.data = encodeAddress(address)
			n.flood(m, n.links[i])
		}
	}
}

// onLinkState caches an address, and passes it on if it was news. A neighbour's
// address stops here: this node announces it itself, and so no node is ever
// told its own.
func (n *node) onLinkState(from *link, m message) {
	address, _ := decodeAddress(m.addressType, m.data)
	if n.linkedTo(address) {
		return
	}
	m.distance++
	news := n.cache.learn(cached{address, m.distance, m.from, from.Neighbour, n.now})
	if news && m.hops > 0 && m.distance <= math.MaxUint8 {
		m.hops = min(m.hops, linkStateHops) - 1
		n.flood(m, from)
	}
	n.checkLinks()
}

func (n *node) linkedTo(address string) bool {
	return slices.ContainsFunc(n.links, func(l *link) bool { return slices.Contains(l.addresses, address) })
}

// learn reports whether the entry was news, and was kept.
func (c *addressCache) learn(e cached) bool {
	c.expire(e.heard)
	if i := slices.IndexFunc(c.entries, func(old cached) bool { return old.address == e.address }); i >= 0 {
		if old := c.entries[i]; old.distance <= e.distance && e.heard-old.heard < repeatPause {
			return false
		}
		c.entries = slices.Delete(c.entries, i, i+1)
	}
	i, _ := slices.BinarySearchFunc(c.entries, e.distance+1, func(old cached, distance uint32) int {
		return cmp.Compare(old.distance, distance)
	})
	c.entries = slices.Insert(c.entries, i, e)
	if len(c.entries) <= maxCached {
		return true
	}
	victim := c.victim()
	c.entries = slices.Delete(c.entries, victim, victim+1)
	return victim != i
}

// victim picks the farthest entry of the neighbour that gave the most, so that
// one neighbour cannot crowd out the rest.
func (c *addressCache) victim() int {
	given := make(map[routing.NodeID]int, 8)
	victim, most := 0, 0
	for i, e := range c.entries {
		if given[e.via]++; given[e.via] >= most {
			victim, most = i, given[e.via]
		}
	}
	return victim
}

func (c *addressCache) expire(now time.Duration) {
	c.entries = slices.DeleteFunc(c.entries, func(e cached) bool { return now-e.heard >= addressLife })
}

func (n *node) shortOfLinks() bool {
	return len(n.links) < n.settings.minLinks && len(n.cache.entries) > 0
}

// checkLinks starts to look for new links if there are too few. The first pause
// gives a lost neighbour time to come back.
func (n *node) checkLinks() {
	if c := &n.cache; c.relinkPause == 0 && n.shortOfLinks() {
		c.relinkPause, c.next = firstRelinkPause, 0
		n.setTimer(relinkTimer, c.relinkPause)
	}
}

func (n *node) relink() {
	c := &n.cache
	c.expire(n.now)
	if !n.shortOfLinks() {
		c.relinkPause = 0
		return
	}
	for range min(relinkBatch, len(c.entries)) {
		if address := c.entries[c.next%len(c.entries)].address; !n.linkedTo(address) {
			n.Emit(routing.Connect{Endpoint: address})
		}
		c.next++
	}
	c.relinkPause = min(max(2*c.relinkPause, firstRelinkPause), lastRelinkPause)
	n.setTimer(relinkTimer, c.relinkPause)
}
