package peer

import (
	"math"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/peer/liveness"
)

const (
	jitterStep = 2 * time.Millisecond
	noLoss     = 0.002
	// Loss and jitter must have moved for noiseWait, as what seems lost may be late.
	noiseWait = 2 * time.Second
)

// reporter moves a link's figures in steps, so that noise troubles nobody.
type reporter struct {
	liveness.Figures
	roundTrips, noise measure.Pace
	steadyAt          time.Duration // when loss and jitter were last as reported
	// step is zero for the second report, since the first sample is often slow.
	step time.Duration
}

func (r *reporter) update(now time.Duration, measured liveness.Figures, members int) {
	if r.RoundTrip == 0 {
		r.RoundTrip, r.roundTrips.Last = measured.RoundTrip, now
	} else if r.roundTrips.Allows(now, members) {
		if (measured.RoundTrip - r.RoundTrip).Abs() > max(r.RoundTrip/4, r.step) {
			r.RoundTrip = measured.RoundTrip
			r.roundTrips.Note(now, members)
		}
		r.step = measure.RoundTripStep
	}
	moved := lossMoved(r.LossOut, measured.LossOut) || lossMoved(r.LossIn, measured.LossIn) ||
		(measured.Jitter-r.Jitter).Abs() > max(min(r.Jitter, measured.Jitter), jitterStep)
	if !moved {
		r.steadyAt = now
	}
	if measured.Grade != r.Grade || now-r.steadyAt >= noiseWait && moved && r.noise.AllowsNoise(now, members) {
		r.noise.Note(now, members)
		r.Grade, r.Jitter = measured.Grade, measured.Jitter
		r.LossOut, r.LossIn = rounded(measured.LossOut), rounded(measured.LossIn)
	}
}

func lossMoved(was, is float64) bool {
	return math.Abs(is-was) > max(was/3, measure.LossStep) || was > 0 && is < noLoss
}

func rounded(loss float64) float64 {
	if loss < noLoss {
		return 0
	}
	return math.Round(loss*1000) / 1000
}

// cost is what strategies are told. It is zero until the first round trip.
func (r *reporter) cost(terms Terms) time.Duration {
	if r.RoundTrip == 0 {
		return 0
	}
	return r.Grade.Cost(r.RoundTrip) + terms.Cost
}
