package revocation

import (
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// directTopic has one list in each message, in DER.
	directTopic = "revocations"
	// Neighbours take turns, so one that sends junk delays the others by little.
	readsPerSecond = 200
)

// neighbours hands every list to every neighbour, once for each link. The channel
// alone would not do. There a list is in one member's record, and a bad member can
// make a record that keeps the others from offering theirs, and yet does not reach
// everyone. The channel still serves nodes of the first release, which lack this topic.
type neighbours struct {
	topic *topic.Topic // nil until some node has a list
	sent  map[routing.NodeID][]*identity.Revocations
	reads *rate.Limiter
}

// exchange sends and takes lists, and returns how soon it has more to do.
func (s *revocationActor) exchange() (again time.Duration) {
	n := &s.neighbours
	if n.topic == nil {
		if len(s.Lists()) == 0 && !s.options.Topics.Offered(directTopic) {
			return actor.Never
		}
		*n = neighbours{s.options.Topics.Open(directTopic, s.actor), map[routing.NodeID][]*identity.Revocations{}, rate.NewLimiter(readsPerSecond, readsPerSecond)}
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
	lists := s.Lists()
	for to, sent := range n.sent {
		for _, list := range lists {
			if !slices.Contains(sent, list) {
				n.topic.Send(to, list.Raw)
			}
		}
		n.sent[to] = lists
	}
	return min(again, n.topic.Flush())
}

func (s *revocationActor) receive() (again time.Duration) {
	for s.neighbours.reads.Tokens() >= 1 {
		message, ok := s.neighbours.topic.Receive()
		if !ok {
			return actor.Never
		}
		if s.neighbours.reads.Allow(); s.current().has(message.Data) {
			continue
		}
		if list, err := s.heardWith.ParseRevocations(message.Data); err == nil {
			_ = s.take(list) // Warnings tells
		}
	}
	return 10 * time.Second / readsPerSecond
}
