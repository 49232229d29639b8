package peer

import (
	"maps"
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// A link that fails twice, less than a minute apart, counts as unstable when it
// comes back, for twice as long each time. Traffic that has another path stays there.
const (
	flapMemory = time.Minute
	firstHold  = 2 * time.Second
	lastHold   = 16 * time.Second
)

// linkPath is what must be the same for one link to answer for the failures of
// another. A node that has restarted or moved starts afresh.
type linkPath struct {
	instance      uint64
	local, remote netip.Addr
}

// damping is one link's part in that.
type damping struct {
	failed    bool // its present failure has been counted
	heldUntil time.Duration
}

// flaps is the recent failures of the links to each node.
type flaps map[routing.NodeID]flap

type flap struct {
	linkPath
	count int
	last  time.Duration
}

func (fs flaps) note(now time.Duration, node routing.NodeID, c linkPath) {
	maps.DeleteFunc(fs, func(_ routing.NodeID, f flap) bool { return now-f.last > flapMemory })
	fs[node] = flap{linkPath: c, count: fs.count(now, node, c) + 1, last: now}
}

func (fs flaps) count(now time.Duration, node routing.NodeID, c linkPath) int {
	if f := fs[node]; f.linkPath == c && now-f.last <= flapMemory {
		return f.count
	}
	return 0
}

// hold is how long a new link must last before it is used.
func (fs flaps) hold(now time.Duration, node routing.NodeID, c linkPath) time.Duration {
	count := fs.count(now, node, c)
	if count < 2 {
		return 0
	}
	return min(firstHold<<min(count-2, 8), lastHold)
}
