package sim

import (
	"time"
)

// These are the daemon's, from packages that have a clock and so cannot be imported.
// Each has its name there, and a test compares the two.
const (
	// Package liveness.
	tick, briskTick                   = 25 * time.Millisecond, 10 * time.Millisecond
	flowWait                          = 60 * time.Millisecond
	loneWait                          = 250 * time.Millisecond
	briskRate, briskFrames, briskWait = 50, 3, 20 * time.Millisecond
	replyTime                         = 100 * time.Millisecond
	flowPeriod                        = 500 * time.Millisecond
	idlePeriod                        = 3300 * time.Millisecond
	standbyPeriod                     = 20 * time.Second
	retryPeriod                       = 100 * time.Millisecond
	urgentPeriod                      = 20 * time.Millisecond
	silentPeriod                      = 250 * time.Millisecond
	eagerTime                         = 5 * retryPeriod
	hurryTime                         = 2 * time.Second
	grace                             = 50 * time.Millisecond
	doubtGrace                        = 10 * time.Millisecond
	leastPings, mostPings             = 5, 16
	falseAlarms                       = 1e-5
	downAfter                         = 12 * time.Second
	linkWindow                        = 10 * time.Second
	loadWindow                        = 200 * time.Millisecond
	loadMemory                        = time.Second
	flowRate                          = 10
	doubtPeriod                       = 50 * time.Millisecond
	leastLossRest, mostLossRest       = 2 * time.Second, 30 * time.Second
	usualSize                         = 1500 - 48
	probeSize                         = 7
	reportSize                        = 6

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
