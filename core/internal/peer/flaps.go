package peer

import (
	"maps"
	"net/netip"
	"time"
)

// A link that fails twice, less than a minute apart, counts as unstable when it
// comes back, for twice as long each time. Traffic that has another path stays there.
const (
	flapMemory = time.Minute
	firstHold  = 2 * time.Second
	lastHold   = 16 * time.Second
)

// ends is what must be the same for one link to answer for the failures of
// another. A node that has restarted or moved starts afresh.
type ends struct {
	instance      uint64
	local, remote netip.Addr
}

// damping is one link's or path's part in that.
type damping struct {
	failed    bool // its present failure has been counted
	heldUntil time.Duration
}

// flaps is the recent failures of the links to each node, or of the paths over each uplink.
type flaps[K comparable] map[K]flap

type flap struct {
	ends
	count int
	last  time.Duration
}

func (fs flaps[K]) note(now time.Duration, key K, c ends) {
	maps.DeleteFunc(fs, func(_ K, f flap) bool { return now-f.last > flapMemory })
	fs[key] = flap{ends: c, count: fs.count(now, key, c) + 1, last: now}
}

func (fs flaps[K]) count(now time.Duration, key K, c ends) int {
	if f := fs[key]; f.ends == c && now-f.last <= flapMemory {
		return f.count
	}
	return 0
}

// hold is how long a new link must last before it is used.
func (fs flaps[K]) hold(now time.Duration, key K, c ends) time.Duration {
	count := fs.count(now, key, c)
	if count < 2 {
		return 0
	}
	return min(firstHold<<min(count-2, 8), lastHold)
}
