package shortcut

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
)

const (
	compareEvery = 500 * time.Millisecond
	routeWindow  = 2 * time.Second
	// A shortcut saves the relays work, so it wins a tie. It is taken when it is
	// no worse than the route by more than these, and left at twice as much.
	delayTie = 500 * time.Microsecond
	lossTie  = 0.08
)

// Comparison measures the route that a shortcut has to match. The zero value is ready.
type Comparison struct {
	nextAt time.Duration
	delay  measure.RoundTrip
	loss   measure.Loss
}

// Due reports whether to ping along the route now, and if so counts that ping.
func (c *Comparison) Due(now time.Duration) bool {
	if now < c.nextAt {
		return false
	}
	c.nextAt = now + compareEvery
	c.loss.Sent(now)
	return true
}

// Answered takes the round trip of such a ping.
func (c *Comparison) Answered(now, roundTrip time.Duration) {
	c.delay.Window = routeWindow
	c.delay.Add(now, roundTrip)
	c.loss.Answered()
}

// Matches reports whether a shortcut with this round trip and loss is as good as the route.
func (c *Comparison) Matches(roundTrip time.Duration, loss float64, inUse bool) bool {
	delayMargin, lossMargin := delayTie, lossTie
	if inUse {
		delayMargin, lossMargin = 2*delayMargin, 2*lossMargin
	}
	routed := c.delay.Least()
	return routed > 0 && roundTrip <= routed+delayMargin && loss <= c.loss.Share()+lossMargin
}
