// Package clock is the time by which a node keeps its deadlines.
package clock

import "time"

var (
	processStart = time.Now()
	// virtualStart is when time begins under package testing/synctest.
	virtualStart = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)
)

// Now is the time since the process started, or in virtual time since that began.
// No step of the wall clock moves it.
func Now() time.Duration {
	if since := time.Since(processStart); since >= 0 {
		return since
	}
	return time.Since(virtualStart) // the monotonic clock is never behind the start
}
