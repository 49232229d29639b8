package revocation

import (
	"crypto/sha256"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	maxLists  = 16 // in one record
	retrySave = 2 * time.Second
	slowDisk  = time.Minute // a write may take this long before the node counts as unhealthy
)

type digest = [sha256.Size]byte

// revocationActor is the service's actor.
type revocationActor struct {
	*Service
	// heard has, for each member, the digests of the lists in its record.
	heard      map[routing.NodeID][]digest
	heardWith  *identity.Trust
	published  bool
	neighbours neighbours
}

func (s *Service) newActor() *revocationActor { return &revocationActor{Service: s} }

func (s *revocationActor) Step() time.Duration {
	s.listen()
	again := s.exchange()
	s.publish()
	return min(again, s.enforce())
}

// storeActor writes the lists. It is an actor of its own, so that a disk that hangs
// keeps no list from spreading or from taking effect.
type storeActor struct{ *Service }

func (s storeActor) Step() time.Duration {
	if s.save() != nil {
		return retrySave
	}
	return actor.Never
}

// Stop stores a list that came at the last moment.
func (s storeActor) Stop() { _ = s.save() }

// listen takes the lists in the records that have changed.
func (s *revocationActor) listen() {
	if trust := s.options.Verifier.Credentials().Trust; trust != s.heardWith {
		s.heardWith, s.heard = trust, map[routing.NodeID][]digest{}
		s.channel.Replay()
		s.neighbours.topic = nil // a new opening has them send what we could not verify
	}
	for _, change := range s.channel.Changes() {
		delete(s.heard, change.Node)
		var record wirepb.Revocations
		if change.Gone || proto.Unmarshal(change.Data, &record) != nil {
			continue
		}
		for _, der := range record.GetLists()[:min(len(record.GetLists()), maxLists)] {
			if list, err := s.heardWith.ParseRevocations(der); err == nil {
				_ = s.take(list) // Warnings tells
				s.heard[change.Node] = append(s.heard[change.Node], sha256.Sum256(list.Raw))
			}
		}
	}
}

// publish offers the lists that no member with a lower id offers, so that the
// network keeps about one copy of each in its records. If they do not all fit,
// the news goes out, and other members step in for the rest.
func (s *revocationActor) publish() {
	self := routing.NodeID(s.options.Verifier.Credentials().Certificate.ID)
	record, size := &wirepb.Revocations{}, 0
	for _, list := range s.Lists() {
		if !s.offeredByOthers(list, self) && size+len(list.Raw) <= identity.MaxRevocations && len(record.Lists) < maxLists {
			record.Lists, size = append(record.Lists, list.Raw), size+len(list.Raw)
		}
	}
	if s.published = s.published || size > 0; s.published {
		s.channel.Publish(wirepb.Marshal(record))
	}
}

// offeredByOthers is met by any member until this node has published, since a
// list that it has just heard needs no second copy.
func (s *revocationActor) offeredByOthers(list *identity.Revocations, self routing.NodeID) bool {
	wanted := sha256.Sum256(list.Raw)
	for node, offered := range s.heard {
		if slices.Contains(offered, wanted) && (node < self || !s.published) {
			return true
		}
	}
	return false
}
