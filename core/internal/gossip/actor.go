package gossip

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/throttle"
	"github.com/plait-mesh/plait/core/internal/gossip/replica"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// Every member verifies and passes on each record, so a node that publishes more
// than this waits, and then publishes only its newest.
const (
	bytesPerSecond = 256 << 10
	byteBurst      = 1 << 20
	publishCost    = 2 << 10 // for the proof, and the work of checking it
	publishRetry   = 50 * time.Millisecond
)

// receiveBatch is how many messages one step takes.
const receiveBatch = 64

// channelActor is a channel's actor.
type channelActor struct {
	channel *Channel
	actor   *actor.Actor[*channelActor]
	replica *replica.Replica
	topic   *topic.Topic
	sending throttle.Throttle

	published   uint64
	allowance   *rate.Limiter
	generation  uint64
	certificate *identity.Certificate
	repairAt    time.Duration
	// orphans are the channel's records from before a restart. They stand until the
	// neighbours have had time to offer them again.
	orphans map[routing.NodeID]replica.Record
}

func (b *Channel) newActor() *channelActor {
	b.mu.Lock()
	defer b.mu.Unlock()
	verifier := b.options.Verifier
	g := &channelActor{
		channel:     b,
		actor:       b.actor,
		allowance:   rate.NewLimiter(bytesPerSecond, byteBurst),
		generation:  verifier.Generation(),
		certificate: verifier.Credentials().Certificate,
		orphans:     maps.Clone(b.records),
		repairAt:    nextRepair(clock.Now() + replica.RepairPeriod/2),
	}
	g.replica = replica.New(b.name, routing.NodeID(g.certificate.ID), rand.Uint64(), verifier)
	g.topic = b.options.Topics.Open(b.topic(), b.actor)
	return g
}

// nextRepair is the same moment for all of a node's channels, so that their
// summaries can share a TCP segment.
func nextRepair(now time.Duration) time.Duration {
	return now.Truncate(replica.RepairPeriod) + replica.RepairPeriod
}

func (g *channelActor) receive() {
	for range receiveBatch {
		m, ok := g.topic.Receive()
		if !ok {
			return
		}
		changes, err := g.replica.Receive(m.From, m.Data)
		if err != nil {
			g.channel.options.Log.Debug("gossip refused", "channel", g.channel.name, "from", m.From, "error", err)
		}
		g.post(changes)
	}
	g.actor.Wake()
}

func (g *channelActor) post(changes []replica.Change) {
	for _, change := range changes {
		delete(g.orphans, change.Node)
	}
	g.channel.post(changes)
}

func (g *channelActor) syncLinks() {
	for _, event := range g.topic.Sync() {
		switch e := event.(type) {
		case routing.LinkUp:
			g.replica.LinkUp(e.Neighbour)
		case routing.LinkDown:
			g.replica.LinkDown(e.Neighbour)
		}
	}
}

func (g *channelActor) Step() time.Duration {
	g.syncLinks()
	g.receive()
	waiting := g.takeOrders()
	g.followTrust()

	now := clock.Now()
	if now >= g.repairAt {
		g.repairAt = nextRepair(now)
		g.replica.Repair()
		for _, record := range g.orphans {
			g.post([]replica.Change{{Record: record, Gone: true}})
		}
	}
	again := min(g.repairAt-now, g.send(now), g.topic.Flush())

	contested := g.replica.Contested()
	g.channel.mu.Lock()
	g.channel.contested = contested
	g.channel.mu.Unlock()
	if waiting {
		return min(again, publishRetry)
	}
	return again
}

// send gives the neighbours what they are owed, or else returns how soon it may.
// While it waits, newer versions take the place of older ones.
func (g *channelActor) send(now time.Duration) (again time.Duration) {
	pending := slices.DeleteFunc(g.replica.Pending(), func(to routing.NodeID) bool { return !g.topic.HasRoom(to) })
	if len(pending) == 0 {
		return actor.Never
	}
	if wait := g.sending.Wait(now, g.replica.Len()); wait > 0 {
		return wait
	}
	for _, to := range pending {
		for g.topic.HasRoom(to) {
			message := g.replica.Next(to)
			if message == nil {
				break
			}
			g.topic.Send(to, message)
		}
	}
	return actor.Never
}

// takeOrders carries out the channel's Publish and Forget, and reports whether a
// record is still waiting.
func (g *channelActor) takeOrders() (waiting bool) {
	b := g.channel
	b.mu.Lock()
	own, published, forget := b.own, b.published, b.forget
	b.forget = nil
	b.mu.Unlock()

	if published != g.published && g.allowance.AllowN(time.Now(), min(len(own)+publishCost, byteBurst)) {
		g.published = published
		g.report(g.replica.Publish(own))
	}
	for _, node := range forget {
		g.post(g.replica.Forget(node))
	}
	return published != g.published
}

func (g *channelActor) followTrust() {
	verifier := g.channel.options.Verifier
	generation := verifier.Generation()
	if generation == g.generation {
		return
	}
	g.generation = generation
	if own := verifier.Credentials().Certificate; own != g.certificate {
		g.certificate = own
		g.report(g.replica.Resign())
	}
	g.post(g.replica.Recheck())
}

func (g *channelActor) report(err error) {
	if err != nil {
		g.channel.options.Log.Error("cannot publish", "channel", g.channel.name, "error", err)
	}
}
