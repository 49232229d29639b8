// Package probing has the timings by which a lane is probed and judged. It has no clock,
// so the simulator shares them with package liveness.
package probing

import "time"

// When a ping goes.
const (
	// Tick is how often a lane's counters are read while frames cross it.
	Tick      = 25 * time.Millisecond
	BriskTick = 10 * time.Millisecond
	// Frames that have had no sign of arrival bring a ping: several after FlowWait,
	// and a lone one once its answer has had LoneWait beyond the round trip.
	FlowWait = 60 * time.Millisecond
	LoneWait = 250 * time.Millisecond
	// Where there may be a way round, a brisk flow waits only for a few of its frames.
	BriskRate   = 50
	BriskFrames = 3
	BriskWait   = 20 * time.Millisecond
	// A lone frame so soon after one from the other end is the sign which that end
	// awaits. If it is lost, that end pings.
	ReplyTime = 100 * time.Millisecond
	// An end that only receives pings this often if it has no ping to answer, as the
	// queue that the frames fill may be dropping those.
	AckPeriod = 150 * time.Millisecond

	// These pings only measure, and keep NATs open.
	FlowPeriod    = 500 * time.Millisecond
	IdlePeriod    = 3300 * time.Millisecond
	StandbyPeriod = 20 * time.Second
	StreamPeriod  = time.Minute // on a standby link, whose stream has no gossip

	RetryPeriod  = 100 * time.Millisecond // after a ping that has no answer yet
	UrgentPeriod = 20 * time.Millisecond  // once it is overdue, if traffic waits
	SilentPeriod = 250 * time.Millisecond // once MostPings have gone
	EagerTime    = 5 * RetryPeriod        // of frequent pings on a new path
	HurryTime    = 2 * time.Second        // for which traffic counts as waiting
)

// What silence means.
const (
	Grace = 50 * time.Millisecond // past the usual round trip, before a ping is overdue
	// DoubtGrace is the same for doubt, which only has frames copied to another way.
	DoubtGrace = 10 * time.Millisecond
	// A lane is suspect after enough missed pings that its loss explains them less
	// often than FalseAlarms.
	LeastPings  = 5
	MostPings   = 16
	FalseAlarms = 1e-5
	// StreamPatience lets TCP send a segment three times.
	StreamPatience = time.Second
	// A lane is dead after silence of DownAfter, which outlasts a stall of 10 s; or
	// when the other end has been heard but has answered nothing for DeafAfter.
	DownAfter = 12 * time.Second
	DeafAfter = 40 * time.Second
	// AttemptTime ends a shortcut that has never been answered.
	AttemptTime = 5 * time.Second
	// PongsToReturn bring frames back to a UDP path that has failed before.
	PongsToReturn = 3
	// A step that is this late shows that this node was suspended.
	SuspendedAfter = time.Second
)

// How load, delay and loss are measured.
const (
	// LinkWindow is long, since a link's cost moves routes all over the network.
	LinkWindow = 10 * time.Second
	// ShortcutWindow is short, since leaving a shortcut troubles nobody.
	ShortcutWindow = 2 * time.Second

	LoadWindow = 200 * time.Millisecond
	LoadMemory = time.Second
	// FlowRate is the frames a second, both ways together, beside which frequent
	// pings cost little.
	FlowRate = 10

	DoubtPeriod = 50 * time.Millisecond // between pings, while a flow may have become lossy
	// A lossy lane that traffic has left is pinged until one is lost. It then rests
	// for half as long as it has been lossy, within these bounds.
	LeastLossRest = 2 * time.Second
	MostLossRest  = 30 * time.Second
)
