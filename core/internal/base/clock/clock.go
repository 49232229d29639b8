// Package clock is the time by which a node keeps its deadlines.
package clock

import "time"

var epoch = time.Now()

// Now is the time since the process started. No step of the wall clock moves it.
func Now() time.Duration { return time.Since(epoch) }
