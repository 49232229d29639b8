// Package gossip runs a gossip channel in an actor, and keeps its records where
// another actor can take them at its own pace.
package gossip

import (
	"bytes"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/gossip/replica"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/routing"
)

// Options are what all of a node's channels share.
type Options struct {
	Group    *actor.Group
	Topics   *topic.Mux
	Verifier *trust.Verifier
	Log      *slog.Logger
}

// Channel is safe for concurrent use, and has one reader of its changes.
type Channel struct {
	options Options
	name    string
	wake    func()

	mu          sync.Mutex
	actor       *actor.Actor[*channelActor] // nil until the channel is needed
	unsubscribe []func()
	own         []byte
	published   uint64 // counts the changes to own
	records     map[routing.NodeID]replica.Record
	changed     map[routing.NodeID]bool
	forget      []routing.NodeID
	contested   []routing.NodeID
}

// New returns a channel that calls wake when it has changes. Its actor starts
// only when this node or a neighbour has something to say, so that an unused one
// costs no traffic.
func New(options Options, name string, wake func()) *Channel {
	return &Channel{
		options: options,
		name:    name,
		wake:    wake,
		records: map[routing.NodeID]replica.Record{},
		changed: map[routing.NodeID]bool{},
	}
}

func (b *Channel) topic() string { return "channel/" + b.name }

// start needs mu.
func (b *Channel) start() {
	if b.actor != nil {
		return
	}
	b.actor = actor.New(b.options.Group, actor.Spec[*channelActor]{Name: b.name, Kind: "channel", New: b.newActor})
	b.unsubscribe = []func(){b.options.Topics.Changed.Subscribe(b.actor.Wake), b.options.Verifier.Changed.Subscribe(b.actor.Wake)}
	b.actor.Start()
}

// Close ends the channel. It is not used again.
func (b *Channel) Close() {
	b.mu.Lock()
	actor, unsubscribe := b.actor, b.unsubscribe
	b.mu.Unlock()
	if actor == nil {
		return
	}
	for _, cancel := range unsubscribe {
		cancel()
	}
	actor.Stop()
	b.options.Topics.Withdraw(b.topic())
}

// Publish replaces this node's record, unless it is the same. It keeps data.
func (b *Channel) Publish(data []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.published == 0 || !bytes.Equal(data, b.own) {
		b.own = data
		b.published++
		b.start()
		b.actor.Wake()
	}
}

// Forget drops another node's record.
func (b *Channel) Forget(node routing.NodeID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, held := b.records[node]; held && len(b.forget) < replica.MaxRecords {
		b.forget = append(b.forget, node)
		b.actor.Wake()
	}
}

// Changes returns, in order of id, each record that has changed since the last
// call. The reader calls it after wake, and whenever the links change.
func (b *Channel) Changes() (changes []replica.Change) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.actor == nil && b.options.Topics.Offered(b.topic()) {
		b.start()
	}
	for _, node := range slices.Sorted(maps.Keys(b.changed)) {
		record, held := b.records[node]
		record.Node = node
		changes = append(changes, replica.Change{Record: record, Gone: !held})
	}
	clear(b.changed)
	return changes
}

// Replay makes the next Changes list every record, for a reader that starts anew.
func (b *Channel) Replay() {
	b.mu.Lock()
	defer b.mu.Unlock()
	clear(b.changed)
	for node := range b.records {
		b.changed[node] = true
	}
}

// Contested lists the ids under which two live nodes are publishing.
func (b *Channel) Contested() []routing.NodeID {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.contested
}

func (b *Channel) post(changes []replica.Change) {
	if len(changes) == 0 {
		return
	}
	b.mu.Lock()
	for _, change := range changes {
		b.changed[change.Node] = true
		if b.records[change.Node] = change.Record; change.Gone {
			delete(b.records, change.Node)
		}
	}
	b.mu.Unlock()
	b.wake()
}
