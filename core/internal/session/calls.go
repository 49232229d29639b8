package session

import (
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/member/directory"
)

// OnCall has receive take the parts of calls that members send. It must not block.
func (s *Service) OnCall(receive func(*directory.Member, *wirepb.Call)) { s.onCall.Store(&receive) }

// SendCall passes one part of a call to a member, or loses it. It does not block.
func (s *Service) SendCall(to *directory.Member, part *wirepb.Call) {
	s.actor.Offer(func(t *sessionActor) {
		// The member may have restarted since the call began.
		if m := t.plane.Directory.Load().ByID(to.ID); m != nil {
			state := t.stateOf(t.plane.SessionWith(m))
			state.wantedUntil = max(state.wantedUntil, clock.Now()+activeFor)
			t.send(state, &wirepb.Control{Body: &wirepb.Control_Call{Call: part}})
		}
	})
}

func (t *sessionActor) called(s *state, part *wirepb.Call) {
	if receive, from := t.onCall.Load(), t.plane.Directory.Load().ByID(s.Keyring.Remote().ID); receive != nil && from != nil {
		(*receive)(from, part)
	}
}
