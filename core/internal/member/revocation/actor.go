package revocation

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	maxLists  = 16 // taken from one record
	retrySave = 2 * time.Second
)

// revocationActor is the service's actor.
type revocationActor struct {
	*Service
	// heard has, for each member, the number of each CA's list in its record.
	heard     map[routing.NodeID]map[string]uint64
	heardWith *identity.Trust
	published bool
}

func (s *Service) newActor() *revocationActor { return &revocationActor{Service: s} }

func (s *revocationActor) Step() time.Duration {
	s.listen()
	s.publish()
	again := s.enforce()
	if s.save() != nil {
		return min(again, retrySave)
	}
	return again
}

// listen takes the lists in the records that have changed.
func (s *revocationActor) listen() {
	if trust := s.options.Verifier.Credentials().Trust; trust != s.heardWith {
		s.heardWith, s.heard = trust, map[routing.NodeID]map[string]uint64{}
		s.channel.Replay()
	}
	for _, change := range s.channel.Changes() {
		delete(s.heard, change.Node)
		var record wirepb.Revocations
		if change.Gone || proto.Unmarshal(change.Data, &record) != nil {
			continue
		}
		numbers := map[string]uint64{}
		for _, der := range record.GetLists()[:min(len(record.GetLists()), maxLists)] {
			if list, err := s.heardWith.ParseRevocations(der); err == nil {
				s.take(list)
				numbers[list.Issuer] = list.Number
			}
		}
		s.heard[change.Node] = numbers
	}
}

// publish offers the lists that no member with a lower id offers, so that the
// network keeps about one copy of each in its records. If they do not all fit,
// the news goes out, and other members step in for the rest.
func (s *revocationActor) publish() {
	self := routing.NodeID(s.options.Verifier.Credentials().Certificate.ID)
	record, size := &wirepb.Revocations{}, 0
	for _, list := range s.lists() {
		if !s.offeredByOthers(list, self) && size+len(list.Raw) <= identity.MaxRevocations {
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
	for node, numbers := range s.heard {
		if number, has := numbers[list.Issuer]; has && number == list.Number && (node < self || !s.published) {
			return true
		}
	}
	return false
}
