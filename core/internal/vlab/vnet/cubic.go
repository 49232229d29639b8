package vnet

import (
	"math"
	"time"
)

// The constants of RFC 9438.
const (
	initialWindow = 10
	cubicBeta     = 0.7
	cubicC        = 0.4
	renoAlpha     = 3 * (1 - cubicBeta) / (1 + cubicBeta)
)

// cubic is a congestion window, in segments. The zero value is a new connection's.
type cubic struct {
	window    float64
	threshold float64 // where slow start ends, or zero before the first loss
	peak      float64 // the window at the last loss
	reno      float64 // the window that Reno would have
	epoch     time.Duration
}

func (c *cubic) segments() int {
	if c.window == 0 {
		c.window = initialWindow
	}
	return int(c.window)
}

func (c *cubic) inSlowStart() bool { return c.threshold == 0 || c.window < c.threshold }

func (c *cubic) grow(now time.Duration, acked int, roundTrip time.Duration) {
	if c.inSlowStart() {
		c.window += float64(acked)
		return
	}
	if c.epoch == 0 {
		c.epoch, c.reno = now, c.window
	}
	past := (now + roundTrip - c.epoch).Seconds() - math.Cbrt(c.peak*(1-cubicBeta)/cubicC)
	target := min(max(c.peak+cubicC*past*past*past, c.window), 1.5*c.window)
	c.reno += renoAlpha * float64(acked) / c.window
	c.window = max(c.window+(target-c.window)*float64(acked)/c.window, c.reno)
}

func (c *cubic) reduce() {
	c.peak, c.epoch = c.window, 0
	c.threshold = max(c.window*cubicBeta, 2)
	c.window = c.threshold
}

// restart follows a timeout.
func (c *cubic) restart() { c.window = 1 }
