package signed

import (
	"crypto/sha256"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// The limits of one record.
const (
	maxOffered      = 16
	maxOfferedBytes = identity.MaxRevocations
)

type digest = [sha256.Size]byte

// listen takes the documents in the records that have changed.
func (s *spreadActor[T]) listen(afresh bool) {
	if afresh {
		s.heard = map[routing.NodeID][]digest{}
		s.channel.Replay()
	}
	for _, change := range s.channel.Changes() {
		delete(s.heard, change.Node)
		var record wirepb.Revocations
		if change.Gone || proto.Unmarshal(change.Data, &record) != nil {
			continue
		}
		for _, der := range record.GetLists()[:min(len(record.GetLists()), maxOffered)] {
			if d, _ := s.Take(der); d != nil { // Warnings tells if it had no room
				s.heard[change.Node] = append(s.heard[change.Node], sha256.Sum256(d.Raw))
			}
		}
	}
}

// publish offers the documents that no member with a lower id offers, so that the
// network keeps about one copy of each in its records. If they do not all fit,
// the news goes out, and other members step in for the rest.
func (s *spreadActor[T]) publish() {
	self := routing.NodeID(s.options.Channels.Verifier.Credentials().Certificate.ID)
	record, size := &wirepb.Revocations{}, 0
	for _, d := range s.Current().Documents() {
		if !s.offeredByOthers(d, self) && size+len(d.Raw) <= maxOfferedBytes && len(record.Lists) < maxOffered {
			record.Lists, size = append(record.Lists, d.Raw), size+len(d.Raw)
		}
	}
	if s.published = s.published || size > 0; s.published {
		s.channel.Publish(wirepb.Marshal(record))
	}
}

// offeredByOthers is met by any member until this node has published, since a
// document that it has just heard needs no second copy.
func (s *spreadActor[T]) offeredByOthers(d *Document[T], self routing.NodeID) bool {
	wanted := sha256.Sum256(d.Raw)
	for node, offered := range s.heard {
		if slices.Contains(offered, wanted) && (node < self || !s.published) {
			return true
		}
	}
	return false
}
