package session

import (
	"context"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/routing"
)

// ShortcutLoss is the share of frames that the shortcut to a member loses in its worse
// direction. It is zero if there is none.
func (s *Service) ShortcutLoss(ctx context.Context, to routing.NodeID) float64 {
	loss, _ := actor.Ask(ctx, s.actor, func(t *sessionActor) float64 { // the caller knows that ctx has ended
		found := t.states[t.plane.Sessions.Get(to)]
		if found == nil || found.direct == nil {
			return 0
		}
		measured := found.direct.monitor.Figures()
		return max(measured.LossIn, measured.LossOut)
	})
	return loss
}
