package strategytest

import (
	"cmp"
	"slices"
	"strings"
)

const (
	checkDefinition     = "definition"
	checkContract       = "contract"
	checkSettling       = "settling"
	checkTimers         = "timers"
	checkDelivery       = "delivery"
	checkLoops          = "loops"
	checkLoopFree       = "loop-free"
	checkTransientLoops = "transient loops"
	checkCounting       = "counting to infinity"
	checkDeadRoutes     = "dead routes"
	checkAlternates     = "alternates"
	checkDeterminism    = "determinism"
	checkInspect        = "inspect"
	interrupted         = "interrupted"
)

// The kinds of finding under checkTimers.
const (
	racingTimer  = "racing timer"
	busyTimer    = "busy timer"
	leakedTimers = "leaked timers"
	strayTimers  = "stray timers"
)

const (
	slowDownTimer = "Set a timer when there is work to do, and let it lapse when there is none. " +
		"The host tells of dead links, and durations are in nanoseconds."
	cancelTimers = "Name a link's timer after the neighbour, so that the next one replaces it, and cancel it on LinkDown."
)

// advice is by a finding's kind or, failing that, by its check.
var advice = map[string]string{
	checkDefinition: "Mend the strategy's Definition; a node would refuse to load it.",
	checkContract:   "A node restarts a strategy that panics or asks for an invalid action.",
	checkSettling: "Once links stop changing, tables must too. Pass on only what is news, give timers a real delay, " +
		"and break ties the same way every time.",
	racingTimer:  "No strategy can be checked at that rate. " + slowDownTimer,
	busyTimer:    "It keeps an idle node awake, and makes this check slow. " + slowDownTimer,
	leakedTimers: "A link that flaps will take the node to its limit of timers. " + cancelTimers,
	strayTimers:  cancelTimers,
	checkDelivery: "Every node needs a route to every node that links lead to, at once or on Demand. " +
		"A strategy that needs over a minute should declare a Warmup.",
	checkLoops: "Each hop must bring a packet strictly nearer, by a measure on which all nodes agree. The two ends of a link " +
		"measure different costs, and a neighbour's offer may be your own route coming back.",
	checkLoopFree: "The strategy declares LoopFree. Move a route only to a neighbour that cannot be routing through this node, " +
		"whatever news is still on its way, or take the declaration out.",
	checkTransientLoops: "The contract allows it, but looping frames are lost and load every link of the loop. " +
		"Pass on bad news at once, and drop a route sooner than move it to a neighbour that has yet to hear.",
	BriefLoops: "That is usual while news spreads, and the contract allows it. A strategy that means to have none can declare LoopFree.",
	checkCounting: "The nodes take each other's old routes for new ones. A small infinity only ends that sooner, and split horizon " +
		"stops only loops of two. Carry the whole path, or a sequence number that only the destination raises (RFC 8966).",
	checkDeadRoutes: "The host never removes an entry. On LinkDown, drop or replace the routes and labels that name that " +
		"neighbour, and tell the others, so that they drop theirs.",
	checkAlternates: "Name a neighbour only if its own route avoids this node: by link state, if its distance is less than that " +
		"of the way through here. Set the route again whenever that changes, even if the first choice stays.",
	checkDeterminism: "Sort before you range over a map or a set. Take time from Handle and randomness from Start.Seed, " +
		"and share no variable between instances.",
	checkInspect: "Answer Inspect with a Report alone. Do not draw random numbers, expire entries or sort state in place there.",
	interrupted:  "Run the check again, and let it finish.",
}

func (f *finding) explained() Failure {
	failure := f.Failure
	failure.Advice = strings.TrimSpace(f.lesson() + " " + cmp.Or(advice[f.kind], advice[f.Check]))
	return failure
}

// lesson is what the author has most likely overlooked. It goes by the faults that
// shrinking has left, as the scenario has others that play no part.
func (f *finding) lesson() string {
	has := func(ops ...op) bool {
		return slices.ContainsFunc(f.plan.steps, func(s step) bool { return slices.Contains(ops, s.op) })
	}
	lied := has(opLie, opForge, opBeacon)
	switch {
	case !slices.Contains([]string{checkContract, checkDelivery, checkDeadRoutes, checkLoops}, f.Check):
		return ""
	case lied && f.Check == checkContract:
		return "Check the length of every message and record, and every id and count in it, before use."
	case lied:
		return "What a faulty node said is still believed after it has restarted. Its new word must replace the old, " +
			"however high a sequence number that had."
	case has(opRestart, opRestartStrategy) || has(opStop) && has(opStart):
		return "A restarted node has lost its counters, while the others remember its old ones: a sequence number that starts again " +
			"is taken for old news. Tell the node its old number, so that it can pass it. Records need none, as the host orders them."
	case f.Check == checkDeadRoutes || f.Check == checkLoops:
		return ""
	case has(opTune, opReload):
		return "SettingsChanged can bring any value that the declaration allows, to some nodes only."
	case has(opFlap) || has(opCut, opLose) && has(opJoin):
		return "Messages in flight are lost with their link. A link can return in the instant that it went, " +
			"and a node that was given up can return without having restarted."
	case has(opJoin, opStart):
		return "Links come up at any time, so tell a new neighbour what it has missed."
	}
	return ""
}
