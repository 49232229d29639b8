package signed

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	retrySave = 2 * time.Second
	slowDisk  = time.Minute // a write may take this long before the node counts as unhealthy
)

// spreadActor takes documents in, passes them on and enforces them.
type spreadActor[T any] struct {
	*Service[T]
	heardWith *identity.Trust
	// heard has, for each member, the digests of the documents in its record.
	heard      map[routing.NodeID][]digest
	published  bool
	neighbours neighbours[T]
}

func (s *spreadActor[T]) Step() time.Duration {
	trust := s.trusted()
	afresh := trust != s.heardWith
	if s.heardWith = trust; afresh {
		s.neighbours.topic = nil // a new opening has them send what we could not verify
	}
	if s.channel != nil {
		s.listen(afresh)
	}
	again := s.exchange()
	if s.channel != nil {
		s.publish()
	}
	return min(again, s.enforce())
}

// storeActor writes the documents. It is an actor of its own, so that a disk that hangs
// keeps none from spreading or from taking effect.
type storeActor[T any] struct{ *Service[T] }

func (s storeActor[T]) Step() time.Duration {
	if s.save() != nil {
		return retrySave
	}
	return actor.Never
}

// Stop stores a document that came at the last moment.
func (s storeActor[T]) Stop() { _ = s.save() }
