package shortcut

import (
	"math/bits"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/measure"
)

const (
	// The route is pinged after traffic has been seen so often, within these bounds.
	// Sparse traffic so pays little for the comparison.
	sightingsPerPing = 8
	leastGap         = 500 * time.Millisecond
	mostGap          = 15 * time.Second

	routeWindow = 2 * time.Second
	// lossPings is how many of the last pings the route's loss is of.
	lossPings = 16
	// A shortcut saves the relays work, so it wins a tie. It is taken when it is
	// no worse than the route by more than these, and left at twice as much.
	delayTie = 500 * time.Microsecond
	lossTie  = 0.08
)

// Comparison measures the route that a shortcut has to match. The zero value is ready.
type Comparison struct {
	pings     int
	pingedAt  time.Duration
	sightings int
	lastSeen  time.Duration
	delay     measure.Floor
	// missing has a bit for each ping that is not answered, the newest lowest.
	missing uint32
}

// Due reports whether to ping along the route now, and if so counts that ping. seen
// is when traffic last was.
func (c *Comparison) Due(now, seen time.Duration) bool {
	if seen != c.lastSeen {
		c.sightings, c.lastSeen = c.sightings+1, seen
	}
	gap := now - c.pingedAt
	if c.pings > 0 && (gap < leastGap || gap < mostGap && c.sightings < sightingsPerPing && c.delay.Least() > 0) {
		return false
	}
	c.pings, c.pingedAt, c.sightings, c.missing = c.pings+1, now, 0, c.missing<<1|1
	return true
}

// Answered takes the round trip of such a ping.
func (c *Comparison) Answered(now, roundTrip time.Duration) {
	c.delay.Window = routeWindow
	c.delay.Add(now, roundTrip)
	c.missing &= c.missing - 1 // which ping it was makes no difference to the count
}

// Matches reports whether a shortcut with this round trip, and this loss there and
// back, is as good as the route. Any is, if the route has stopped answering.
func (c *Comparison) Matches(roundTrip time.Duration, loss float64, inUse bool) bool {
	delayMargin, lossMargin := delayTie, lossTie
	if inUse {
		delayMargin, lossMargin = 2*delayMargin, 2*lossMargin
	}
	// The newest ping may still be on its way.
	routed, routedLoss := c.delay.Least(), float64(bits.OnesCount32(c.missing>>1&(1<<lossPings-1)))/lossPings
	const lastTwo = 0b110
	return c.missing&lastTwo == lastTwo || routed > 0 && roundTrip <= routed+delayMargin && loss <= routedLoss+lossMargin
}
