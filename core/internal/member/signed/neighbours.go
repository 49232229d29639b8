package signed

import (
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/routing"
)

// Neighbours take turns, so one that sends junk delays the others by little.
const readsPerSecond = 200

// neighbours hands every document to every neighbour, one to a message and once for each link. The channel
// alone would not do. There a document is in one member's record, and a bad member can
// make a record that keeps the others from offering theirs, and yet does not reach
// everyone. The channel still serves nodes of the first release, which lack this topic.
type neighbours[T any] struct {
	topic *topic.Topic // nil until some node has one
	sent  map[routing.NodeID][]*Document[T]
	reads *rate.Limiter
}

// exchange sends and takes documents, and returns how soon it has more to do.
func (s *spreadActor[T]) exchange() (again time.Duration) {
	n := &s.neighbours
	if n.topic == nil {
		if len(s.Current().Documents()) == 0 && !s.options.Channels.Topics.Offered(s.kind.Name) {
			return actor.Never
		}
		*n = neighbours[T]{s.options.Channels.Topics.Open(s.kind.Name, s.actor), map[routing.NodeID][]*Document[T]{}, rate.NewLimiter(readsPerSecond, readsPerSecond)}
	}
	for _, event := range n.topic.Sync() {
		switch e := event.(type) {
		case routing.LinkUp:
			n.sent[e.Neighbour] = nil
		case routing.LinkDown:
			delete(n.sent, e.Neighbour)
		}
	}
	again = s.receive()
	documents := s.Current().Documents()
	for to, sent := range n.sent {
		for _, d := range documents {
			if !slices.Contains(sent, d) {
				n.topic.Send(to, d.Raw)
			}
		}
		n.sent[to] = documents
	}
	return min(again, n.topic.Flush())
}

func (s *spreadActor[T]) receive() (again time.Duration) {
	for s.neighbours.reads.Tokens() >= 1 {
		message, ok := s.neighbours.topic.Receive()
		if !ok {
			return actor.Never
		}
		if s.neighbours.reads.Allow(); !s.Current().Has(message.Data) {
			_, _ = s.Take(message.Data) // Warnings tells if it had no room
		}
	}
	return 10 * time.Second / readsPerSecond
}
