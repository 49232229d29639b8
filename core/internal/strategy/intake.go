package strategy

import (
	"context"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/base/cowmap"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/routing"
)

// intakeShare is the part of what a strategy may send that it is given from one
// neighbour. A strategy that passes messages on, as tcup does with broadcasts,
// so cannot be made to flood by a neighbour that does.
const intakeShare = 4

// intake paces each neighbour's messages, on the reader of its link. The zero
// value is ready, and grows with the members that have been neighbours.
type intake struct {
	pace cowmap.Map[routing.NodeID, *rate.Limiter]
}

// admit waits until a message is due. It fails only if ctx ends.
func (i *intake) admit(ctx context.Context, m peer.Message) error {
	pace := i.pace.Get(m.From)
	if pace == nil {
		pace = i.pace.Add(m.From, rate.NewLimiter(bytesPerSecond/intakeShare, byteBurst/intakeShare))
	}
	return pace.WaitN(ctx, len(m.Data)+sendCost)
}
