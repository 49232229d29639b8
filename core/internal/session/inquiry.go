package session

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/member/directory"
)

// Answerer replies to a member's inquiry. It must not block.
type Answerer func(from *directory.Member, inquiry *wirepb.Inquiry) *wirepb.Reply

// OnInquiry sets who answers.
func (s *Service) OnInquiry(answer Answerer) { s.onInquiry.Store(&answer) }

// Inquire asks a member once, and returns nil if no reply comes in time.
func (s *Service) Inquire(ctx context.Context, m *directory.Member, inquiry *wirepb.Inquiry) *wirepb.Reply {
	r, _ := s.exchange(ctx, m, hopTimeout, func(t *sessionActor, to *state, ping *wirepb.Control) uint32 {
		numbered := proto.CloneOf(inquiry)
		numbered.Id = ping.GetPing()
		t.send(to, &wirepb.Control{Body: &wirepb.Control_Inquiry{Inquiry: numbered}})
		return 0
	})
	return r.body
}

func (t *sessionActor) inquired(s *state, inquiry *wirepb.Inquiry) {
	if answer, from := t.onInquiry.Load(), t.plane.Directory.Load().ByID(s.Keyring.Remote().ID); answer != nil && from != nil {
		reply := (*answer)(from, inquiry)
		reply.Id = inquiry.GetId()
		t.send(s, &wirepb.Control{Body: &wirepb.Control_Reply{Reply: reply}})
	}
}
