package sim

import (
	"time"
)

// These are the daemon's, from packages that have a clock and so cannot be imported.
// Each has its name there, and a test compares the two.
const (
	// Package liveness.
	usualSize  = 1500 - 48
	probeSize  = 7
	reportSize = 6

	// Package peer.
	firstRedial   = 50 * time.Millisecond
	quickRedial   = time.Second
	quickTries    = 60
	slowRedial    = 5 * time.Second
	redialSuspect = time.Second
	flapMemory    = time.Minute
	firstHold     = 2 * time.Second
	lastHold      = 16 * time.Second

	// Package member.
	publishEvery = 250 * time.Millisecond
	publishBurst = 8
	forgetAfter  = 5 * time.Minute

	// Packages session, keys, dataplane and strategy.
	activeFor   = 2 * time.Second
	activeTick  = 50 * time.Millisecond
	firstRetry  = 200 * time.Millisecond
	lastRetry   = 2 * time.Second
	holdPackets = 256
	drainGrace  = 2 * time.Second
	drainEvery  = 100 * time.Millisecond
)

// routeSettled is dataplane's Settled.
const routeSettled = time.Second
