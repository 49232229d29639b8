package peer

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/routing"
	transport "github.com/plait-mesh/plait/transport/link"
)

// Topic is one actor's conversation with its twins on the neighbours. It is up
// on a link while both ends have it open. Each opening has an epoch, so when
// either end opens it anew, both see it go down and come up, and no message
// crosses from one opening to the next. A Topic belongs to its actor.
type Topic struct {
	m       *Manager
	name    string
	receive func(context.Context, Message)
	version uint64
	epochs  map[*link]uint64
	up      map[routing.NodeID]neighbour
}

type tie struct {
	link         *link
	ours, theirs uint64
}

type neighbour struct {
	tie
	cost time.Duration
}

// Message is what a neighbour sent on a topic.
type Message struct {
	From routing.NodeID
	Data []byte
	tie  tie
}

// Open starts a topic, in place of any with that name. receive runs on a link's
// reader; while it blocks, that link is not read. The actor calls Sync whenever
// Changed fires.
func (m *Manager) Open(name string, receive func(context.Context, Message)) *Topic {
	return &Topic{m: m, name: name, receive: receive, epochs: map[*link]uint64{}, up: map[routing.NodeID]neighbour{}}
}

// Sync catches up with the links, and returns the LinkUp, CostChanged and
// LinkDown events since the last call.
func (t *Topic) Sync() (events []routing.Event) {
	version := t.m.version.Load()
	if version == t.version {
		return nil
	}
	t.version = version

	epochs, up := map[*link]uint64{}, map[routing.NodeID]neighbour{}
	for id, l := range t.m.links.All() {
		if n := l.join(t, t.epochs[l]); n.ours != 0 {
			if epochs[l] = n.ours; n.theirs != 0 {
				up[id] = n
			}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(t.up)) {
		if up[id].tie != t.up[id].tie {
			events = append(events, routing.LinkDown{Neighbour: id})
		}
	}
	for _, id := range slices.Sorted(maps.Keys(up)) {
		if now, before := up[id], t.up[id]; now.tie != before.tie {
			events = append(events, routing.LinkUp{Neighbour: id, Cost: now.cost, Endpoints: slices.Clone(now.link.endpoints)})
		} else if now.cost != before.cost {
			events = append(events, routing.CostChanged{Neighbour: id, Cost: now.cost})
		}
	}
	t.epochs, t.up = epochs, up
	return events
}

// Current reports whether a message belongs to a link that was up at the last Sync.
func (t *Topic) Current(m Message) bool { return t.up[m.From].tie == m.tie }

// Send queues a message for a neighbour that is up.
func (t *Topic) Send(to routing.NodeID, data []byte) {
	if n, up := t.up[to]; up {
		n.link.send(&wirepb.Link{Body: &wirepb.Link_Data{Data: &wirepb.Data{Epoch: n.theirs, Data: data}}})
	}
}

// HasRoom reports whether a neighbour's link is keeping up. If it is not, then
// is woken once it has caught up.
func (t *Topic) HasRoom(to routing.NodeID, then transport.Waker) bool {
	n, up := t.up[to]
	return up && n.link.conn.HasRoom(then)
}

// Withdraw tells the neighbours that this node no longer has a topic. No actor
// may be using it.
func (m *Manager) Withdraw(name string) {
	for _, l := range m.links.All() {
		l.mu.Lock()
		if l.forget(name) {
			l.send(&wirepb.Link{Body: &wirepb.Link_Open{Open: &wirepb.Open{Topic: name}}})
		}
		l.mu.Unlock()
	}
}

// Offered reports whether any neighbour has a topic open.
func (m *Manager) Offered(name string) bool {
	for _, l := range m.links.All() {
		if l.offers(name) {
			return true
		}
	}
	return false
}

func (l *link) offers(name string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.offered[name] != 0
}

// join opens a topic on a link that is ready, unless it has an epoch there.
func (l *link) join(t *Topic, epoch uint64) neighbour {
	l.mu.Lock()
	defer l.mu.Unlock()
	if epoch == 0 && l.current.ready {
		l.forget(t.name)
		l.epochs++
		epoch = l.epochs
		l.opened[epoch] = t
		l.send(&wirepb.Link{Body: &wirepb.Link_Open{Open: &wirepb.Open{Topic: t.name, Epoch: epoch}}})
	}
	return neighbour{tie{l, epoch, l.offered[t.name]}, l.current.cost}
}

// forget drops our opening of a topic, if there is one. The caller holds mu.
func (l *link) forget(name string) bool {
	before := len(l.opened)
	maps.DeleteFunc(l.opened, func(_ uint64, t *Topic) bool { return t.name == name })
	return len(l.opened) < before
}

func (l *link) offer(open *wirepb.Open) error {
	l.mu.Lock()
	if l.offered[open.GetTopic()] = open.GetEpoch(); open.GetEpoch() == 0 {
		delete(l.offered, open.GetTopic())
	}
	count := len(l.offered)
	l.mu.Unlock()
	if count > maxTopics || len(open.GetTopic()) > maxTopicName {
		return fmt.Errorf("it passed the limit of %d topics, each named in %d bytes", maxTopics, maxTopicName)
	}
	l.m.changed()
	return nil
}

func (l *link) deliver(ctx context.Context, data *wirepb.Data) {
	l.mu.Lock()
	t, from := l.opened[data.GetEpoch()], tie{link: l, ours: data.GetEpoch()}
	if t != nil {
		from.theirs = l.offered[t.name]
	}
	l.mu.Unlock()
	if t != nil && len(data.GetData()) <= routing.MaxMessage {
		t.receive(ctx, Message{From: l.id, Data: data.GetData(), tie: from})
	}
}
