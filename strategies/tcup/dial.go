package tcup

import (
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
	"github.com/plait-mesh/plait/strategies/internal/recent"
)

const (
	// A dial floods up to three rings: first_hops, four times that, and max_hops.
	lastRing = 2
	// ringSlack and ringWait bound the wait for an inner ring's answer. A late
	// answer still counts, so a short wait costs only a wider flood.
	ringSlack = 10 * time.Millisecond
	ringWait  = 200 * time.Millisecond
	// lastWait is the least wait before the callee counts as unreachable.
	lastWait = time.Second

	// A node floods floodBurst Call Ups at once, and then one each floodPause.
	floodBurst = 32
	floodPause = 20 * time.Millisecond
	// It starts with room for only firstBurst. When all nodes start at once, each
	// one's first floods leave the trails that steer the other calls.
	firstBurst = 4

	// News of a link repeats a dial's last ring up to maxRepeats times, with a
	// pause that starts at newsPause and doubles.
	newsPause  = 10 * time.Millisecond
	maxRepeats = 6

	maxDials = 4096

	never time.Duration = -1
)

// dial is the caller's side of a call that nobody has answered yet.
type dial struct {
	ring    int           // the next to flood
	tried   time.Duration // when it was last tried; older trails are no help
	steered bool          // the last try was
	waiting bool          // for its turn to flood
	repeats int
}

type dialer struct {
	dials   map[routing.NodeID]*dial
	waiting []routing.NodeID
	paid    time.Duration // until when the floods so far use up the pace
	news    bool          // the news timer is set
	broken  *recent.Table[routing.NodeID, time.Duration]
	misses  *circuit.Misses
	floods  uint64
	steers  uint64
}

func newDialer(emit func(routing.Action)) dialer {
	misses := circuit.NewMisses(emit)
	misses.Longest = longestMark
	return dialer{
		dials:  map[routing.NodeID]*dial{},
		broken: recent.New[routing.NodeID, time.Duration](memory, 2*maxDials),
		misses: misses,
		paid:   (floodBurst - firstBurst) * floodPause,
	}
}

func (n *node) demand(to routing.NodeID) {
	dials := n.dialer.dials
	if to == n.self || !to.Valid() || n.calls.Demand(to) || dials[to] != nil || len(dials) >= maxDials {
		return
	}
	d := &dial{tried: never}
	dials[to] = d
	if at, ok := n.dialer.broken.Get(n.now, to); ok {
		// Traffic is waiting on a detour of unknown length.
		d.ring, d.tried = lastRing, at
	}
	if n.calls.Offered(to) {
		// This is the reply to frames that overtook the caller's Ready.
		n.setTimer(dialTimers+routing.Timer(to), ringWait)
		return
	}
	n.attempt(to)
}

// attempt takes a dial's next step.
func (n *node) attempt(to routing.NodeID) {
	d := n.dialer.dials[to]
	switch {
	case d == nil || d.waiting:
	case d.ring > lastRing:
		n.giveUp(to)
	case !n.steer(to, d):
		d.waiting = true
		n.dialer.waiting = append(n.dialer.waiting, to)
		n.floodWaiting()
	}
}

// steer sends a Call Up along the callee's trail, if there is a new one. It
// never does so twice in a row, so a false trail only delays the flood.
func (n *node) steer(to routing.NodeID, d *dial) bool {
	via := n.toward(to, d.tried)
	if via == nil || d.steered {
		return false
	}
	d.steered, d.tried = true, n.now
	n.dialer.steers++
	n.sendCallUp(n.newCallUp(to, n.nextCallID()|steered, n.settings.maxHops), halfOpen{}, via)
	n.setTimer(dialTimers+routing.Timer(to), ringWait+min(n.roundTrip(16), lastWait))
	return true
}

// floodWaiting floods for as many waiting dials as the pace allows.
func (n *node) floodWaiting() {
	q := &n.dialer
	for len(q.waiting) > 0 {
		if wait := q.paid - n.now - (floodBurst-1)*floodPause; wait > 0 {
			n.setTimer(paceTimer, wait)
			return
		}
		to := q.waiting[0]
		q.waiting = q.waiting[1:]
		d := q.dials[to]
		d.waiting = false
		if !n.steer(to, d) {
			q.paid = max(q.paid, n.now) + floodPause
			n.floodRing(to, d)
		}
	}
}

func (n *node) floodRing(to routing.NodeID, d *dial) {
	hops := n.settings.firstHops << (2 * d.ring)
	wait := min(ringSlack+n.roundTrip(hops), ringWait)
	if d.ring >= lastRing || hops >= n.settings.maxHops {
		d.ring, hops = lastRing, n.settings.maxHops
		wait = min(lastWait+n.roundTrip(hops), memory)
	}
	d.ring++
	d.steered, d.tried = false, n.now
	n.dialer.floods++
	n.sendCallUp(n.newCallUp(to, n.nextCallID(), hops), halfOpen{}, nil)
	n.setTimer(dialTimers+routing.Timer(to), wait)
}

func (n *node) newCallUp(to routing.NodeID, id uint16, links int) message {
	return message{
		kind: callUp, id: id, hops: uint8(links - 1), to: to, from: n.self,
		timeout: uint32(n.settings.idleTimeout.Milliseconds()),
	}
}

// roundTrip guesses the time there and back over that many links like ours.
func (n *node) roundTrip(links int) time.Duration {
	var sum time.Duration
	for _, l := range n.links {
		sum += min(l.roundTrip, memory)
	}
	return sum * time.Duration(links) / time.Duration(max(len(n.links), 1))
}

// heardOf reacts to a node that has gained a link: it, and any node behind it,
// may have come within reach, or closer.
func (n *node) heardOf(joined routing.NodeID) {
	q := &n.dialer
	q.misses.Lift(n.now)
	n.calls.LinkAdded(n.now)
	if d := q.dials[joined]; d != nil {
		n.steer(joined, d)
	}
	if len(q.dials) > 0 && !q.news {
		q.news = true
		n.setTimer(newsTimer, newsPause)
	}
}

func (n *node) retryAfterNews() {
	q := &n.dialer
	q.news = false
	for _, to := range slices.Sorted(maps.Keys(q.dials)) {
		d := q.dials[to]
		if d.ring <= lastRing || d.repeats == maxRepeats {
			continue
		}
		d.ring = lastRing
		if !d.steered {
			n.setTimer(dialTimers+routing.Timer(to), max(d.tried+newsPause<<d.repeats-n.now, time.Millisecond))
		}
		d.repeats++
	}
}

func (n *node) giveUp(to routing.NodeID) {
	if n.endDial(to) {
		n.dialer.misses.Add(n.now, to)
	}
}

// endDial reports whether there was one.
func (n *node) endDial(to routing.NodeID) bool {
	q := &n.dialer
	d := q.dials[to]
	if d == nil {
		return false
	}
	delete(q.dials, to)
	if d.waiting {
		q.waiting = slices.DeleteFunc(q.waiting, func(id routing.NodeID) bool { return id == to })
	}
	n.Emit(routing.CancelTimer{Timer: dialTimers + routing.Timer(to)})
	return true
}

// Connected implements [circuit.Owner].
func (n *node) Connected(peer routing.NodeID) {
	n.endDial(peer)
	n.dialer.misses.Forget(peer)
	n.dialer.broken.Delete(peer)
}

// Lost implements [circuit.Owner]. The route is gone, so traffic that still
// wants the call raises a Demand, which redials.
func (n *node) Lost(peer routing.NodeID) {
	n.dialer.broken.Put(n.now, peer, n.now, n.self)
}
