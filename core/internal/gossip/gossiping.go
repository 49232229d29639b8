package gossip

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/gossip/replica"
	"github.com/plait-mesh/plait/core/internal/peer"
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

// gossiping is a channel's actor.
type gossiping struct {
	board   *Board
	actor   *actor.Actor[*gossiping]
	channel *replica.Channel
	topic   *peer.Topic
	sending actor.Pacer

	published   uint64
	allowance   *rate.Limiter
	generation  uint64
	certificate *identity.Certificate
	repairAt    time.Duration
	// orphans are the board's records from before a restart. They stand until the
	// neighbours have had time to offer them again.
	orphans map[routing.NodeID]replica.Record
}

func (b *Board) gossip() *gossiping {
	b.mu.Lock()
	defer b.mu.Unlock()
	keeper := b.options.Keeper
	g := &gossiping{
		board:       b,
		actor:       b.actor,
		allowance:   rate.NewLimiter(bytesPerSecond, byteBurst),
		generation:  keeper.Generation(),
		certificate: keeper.Credentials().Certificate,
		orphans:     maps.Clone(b.records),
		repairAt:    nextRepair(clock.Now() + replica.RepairPeriod/2),
	}
	g.channel = replica.New(b.name, routing.NodeID(g.certificate.ID), rand.Uint64(), keeper)
	g.topic = b.options.Links.Open(b.topic(), func(ctx context.Context, m peer.Message) {
		_ = g.actor.Tell(ctx, func(current *gossiping) { current.receive(m) }) // lost only with the link or the actor
	})
	return g
}

// nextRepair is the same moment for all of a node's channels, so that their
// summaries can share a TCP segment.
func nextRepair(now time.Duration) time.Duration {
	return now.Truncate(replica.RepairPeriod) + replica.RepairPeriod
}

func (g *gossiping) receive(m peer.Message) {
	if g.syncLinks(); !g.topic.Current(m) {
		return
	}
	changes, err := g.channel.Receive(m.From, m.Data)
	if err != nil {
		g.board.options.Log.Debug("gossip refused", "channel", g.board.name, "from", m.From, "error", err)
	}
	g.post(changes)
}

func (g *gossiping) post(changes []replica.Change) {
	for _, change := range changes {
		delete(g.orphans, change.Node)
	}
	g.board.post(changes)
}

func (g *gossiping) syncLinks() {
	for _, event := range g.topic.Sync() {
		switch e := event.(type) {
		case routing.LinkUp:
			g.channel.LinkUp(e.Neighbour)
		case routing.LinkDown:
			g.channel.LinkDown(e.Neighbour)
		}
	}
}

func (g *gossiping) Step() time.Duration {
	g.syncLinks()
	waiting := g.takeOrders()
	g.followTrust()

	now := clock.Now()
	if now >= g.repairAt {
		g.repairAt = nextRepair(now)
		g.channel.Repair()
		for _, record := range g.orphans {
			g.post([]replica.Change{{Record: record, Gone: true}})
		}
	}
	again := min(g.repairAt-now, g.send(now))

	contested := g.channel.Contested()
	g.board.mu.Lock()
	g.board.contested = contested
	g.board.mu.Unlock()
	if waiting {
		return min(again, publishRetry)
	}
	return again
}

// send gives the neighbours what they are owed, or else returns how soon it may.
// While it waits, newer versions take the place of older ones.
func (g *gossiping) send(now time.Duration) (again time.Duration) {
	pending := slices.DeleteFunc(g.channel.Pending(), func(to routing.NodeID) bool { return !g.topic.HasRoom(to, g.actor) })
	if len(pending) == 0 {
		return actor.Never
	}
	if wait := g.sending.Wait(now, g.channel.Len()); wait > 0 {
		return wait
	}
	for _, to := range pending {
		for g.topic.HasRoom(to, g.actor) {
			message := g.channel.Next(to)
			if message == nil {
				break
			}
			g.topic.Send(to, message)
		}
	}
	return actor.Never
}

// takeOrders carries out the board's Publish and Forget, and reports whether a
// record is still waiting.
func (g *gossiping) takeOrders() (waiting bool) {
	b := g.board
	b.mu.Lock()
	own, published, forget := b.own, b.published, b.forget
	b.forget = nil
	b.mu.Unlock()

	if published != g.published && g.allowance.AllowN(time.Now(), min(len(own)+publishCost, byteBurst)) {
		g.published = published
		g.report(g.channel.Publish(own))
	}
	for _, node := range forget {
		g.post(g.channel.Forget(node))
	}
	return published != g.published
}

func (g *gossiping) followTrust() {
	keeper := g.board.options.Keeper
	generation := keeper.Generation()
	if generation == g.generation {
		return
	}
	g.generation = generation
	if own := keeper.Credentials().Certificate; own != g.certificate {
		g.certificate = own
		g.report(g.channel.Resign())
	}
	g.post(g.channel.Recheck())
}

func (g *gossiping) report(err error) {
	if err != nil {
		g.board.options.Log.Error("cannot publish", "channel", g.board.name, "error", err)
	}
}
