package topic

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/link"
)

// maxQueue is what may wait to be sent to one neighbour.
const maxQueue = 16 << 20

// Topic is one actor's conversation with its twins on the neighbours. It is up
// on a link while both ends have it open. Each opening has an epoch, so when
// either end opens it anew, both see it go down and come up, and no message
// crosses from one opening to the next. A Topic belongs to its actor.
type Topic struct {
	mux     *Mux
	name    string
	owner   link.Waker
	routes  bool // it is a strategy's
	version uint64
	opened  map[*Link]*opening
	up      map[routing.NodeID]*conversation
	// turns has those that are up, and next is whose message Receive takes first.
	turns []routing.NodeID
	next  int
}

// pair is the openings at the two ends of a link.
type pair struct {
	link   *Link
	ours   *opening
	theirs uint64
}

// conversation is a topic that is up on one link.
type conversation struct {
	pair
	neighbour Neighbour
	queue     [][]byte
	queueCost int
	failed    bool // the queue has overflowed
}

// Open starts a topic, in place of any with that name. owner is woken for each
// message, and when there is room to send. It must follow the Mux's Changed too.
// In each step it calls Sync, then Receive and Send, and last Flush.
func (m *Mux) Open(name string, owner link.Waker) *Topic {
	return &Topic{mux: m, name: name, owner: owner}
}

// OpenRouting is Open for a strategy, whose topic is down on a link that is avoided.
func (m *Mux) OpenRouting(name string, owner link.Waker) *Topic {
	return &Topic{mux: m, name: name, owner: owner, routes: true}
}

// Sync catches up with the links, and returns the LinkUp, CostChanged and
// LinkDown events since the last call.
func (t *Topic) Sync() (events []routing.Event) {
	version := t.mux.version.Load()
	if version == t.version {
		return nil
	}
	t.version = version

	neighbours := t.mux.Neighbours()
	opened, pairs := map[*Link]*opening{}, map[routing.NodeID]pair{}
	for id, n := range neighbours {
		if t.routes && n.Avoided {
			n.Link.withdraw(t.name)
			continue
		}
		p := n.Link.join(t, t.opened[n.Link])
		if opened[n.Link] = p.ours; p.theirs != 0 {
			pairs[id] = p
		}
	}
	for _, id := range t.turns {
		if pairs[id] != t.up[id].pair {
			events = append(events, routing.LinkDown{Neighbour: id})
		}
	}
	up := make(map[routing.NodeID]*conversation, len(pairs))
	t.turns = slices.Sorted(maps.Keys(pairs))
	for _, id := range t.turns {
		s, n := t.up[id], neighbours[id]
		if s == nil || s.pair != pairs[id] {
			s = &conversation{pair: pairs[id]}
			events = append(events, n.linkUp(id))
		} else if s.neighbour.Cost != n.Cost || s.neighbour.Info != n.Info {
			events = append(events, routing.CostChanged{Neighbour: id, Cost: n.Cost, Link: n.Info})
		}
		up[id], s.neighbour = s, n
	}
	t.opened, t.up = opened, up
	return events
}

// Receive takes a message from a neighbour that was up at the last Sync. The
// neighbours take turns. An owner that stops early must wake itself for the rest.
func (t *Topic) Receive() (message routing.Message, ok bool) {
	for range t.turns {
		t.next = (t.next + 1) % len(t.turns)
		from := t.turns[t.next]
		if data, ok := t.up[from].link.take(t.up[from].pair); ok {
			return routing.Message{From: from, Data: data}, true
		}
	}
	return routing.Message{}, false
}

// Send passes a message to a neighbour that is up, or queues it. It keeps data.
func (t *Topic) Send(to routing.NodeID, data []byte) {
	s := t.up[to]
	if s == nil || s.failed {
		return
	}
	s.queue, s.queueCost = append(s.queue, data), s.queueCost+len(data)+MessageCost
	if s.flush(); s.queueCost > maxQueue {
		s.queue, s.queueCost, s.failed = nil, 0, true
		s.link.mu.Lock()
		defer s.link.mu.Unlock()
		s.link.overflow(s.ours, fmt.Sprintf("%s has fallen %d MiB behind on %s", s.link.config.Name, maxQueue>>20, t.name))
	}
}

// HasRoom reports whether a neighbour is keeping up. If it is not, the owner is
// woken once it has, or Flush says when to look again.
func (t *Topic) HasRoom(to routing.NodeID) bool {
	s := t.up[to]
	return s != nil && !s.failed && !s.neighbour.Standby && s.flush() == 0 && s.link.hasRoom(t)
}

// Flush sends what it can of the queues, and returns how soon to call it again.
func (t *Topic) Flush() (again time.Duration) {
	again = actor.Never
	for _, s := range t.up {
		if len(s.queue) == 0 {
			continue
		}
		wait := s.flush()
		again = min(again, wait) // zero if it is now empty, as the owner may have more
	}
	return again
}

// flush returns zero once the queue is empty, and else how long it must wait.
func (s *conversation) flush() (wait time.Duration) {
	for len(s.queue) > 0 {
		if wait := s.link.put(s.pair, s.queue[0]); wait > 0 {
			return wait
		}
		s.queueCost -= len(s.queue[0]) + MessageCost
		s.queue[0] = nil
		s.queue = s.queue[1:]
	}
	return 0
}
