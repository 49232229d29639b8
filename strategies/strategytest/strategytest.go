// Package strategytest is the conformance kit for routing strategies, built in
// or not. It runs a strategy on small random networks, through cuts,
// partitions, joins, restarts, reloads and malformed messages. It checks that
// packets arrive, nothing loops or counts to infinity, dead routes go, timers
// neither leak nor race, and the same events always give the same actions.
// A failure is shrunk to the few nodes and faults that it needs.
//
//	func TestConformance(t *testing.T) { strategytest.Run(t, Definition()) }
package strategytest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const defaultRounds = 3

// Options vary a [Check]. The zero value is usable.
type Options struct {
	// Seed is that of the first round, and each further round takes the next.
	// Zero is 1.
	Seed uint64
	// Rounds is how often every scenario is played. Zero is 3.
	Rounds int
	// Trace asks for [Failure.Trace]. Warnings are then shrunk too.
	Trace bool
	// ShrinkTime, unless zero, bounds the time for shrinking all failures. Without
	// it only a count of events does, so the result is the same on any machine.
	ShrinkTime time.Duration
	// Progress, unless nil, is called before each scenario.
	Progress func(scenario string, seed uint64)
	// Shrinking, unless nil, is called after the last scenario, if any has failed.
	Shrinking func()
	// Warn, unless nil, is told of what the contract allows but few authors intend,
	// once for each kind. Check is "timers", "transient loops" or [BriefLoops].
	Warn func(Failure)
}

// BriefLoops is the mildest warning. Any link-state strategy has such loops.
const BriefLoops = "brief loops"

// Failure is one way in which a strategy does not conform.
type Failure struct {
	// Check names the broken rule: "definition", "contract", "settling", "timers",
	// "delivery", "loops", "loop-free", "counting to infinity", "dead routes",
	// "alternates", "determinism" or "inspect". It is "interrupted" if the context
	// ended first.
	Check string `json:"check"`
	// Scenario names what was being played, such as "partition".
	Scenario string `json:"scenario"`
	// Seed replays the failure, as [Options.Seed].
	Seed uint64 `json:"seed"`
	// Problem says what was seen. Nodes are given by their ids.
	Problem string `json:"problem"`
	// Story lists the network and then what was done to it, in order.
	Story []string `json:"story"`
	// Advice says where to look.
	Advice string `json:"advice"`
	// Trace has the story's events, actions and tables, if [Options.Trace] is set.
	Trace []string `json:"trace,omitempty"`
}

// String gives the whole failure, on several lines.
func (f Failure) String() string {
	lines := append([]string{fmt.Sprintf("%s (scenario %s, seed %d): %s", f.Check, f.Scenario, f.Seed, f.Problem)}, f.Story...)
	if len(f.Trace) > 0 {
		lines = append(lines, "trace:\n    "+strings.Join(f.Trace, "\n    "))
	}
	return strings.Join(append(lines, "advice: "+f.Advice), "\n  ")
}

// Run checks a strategy in a Go test, and logs any warnings. PLAIT_SEED,
// PLAIT_ROUNDS and PLAIT_TRACE=1 in the environment set the [Options].
func Run(t *testing.T, d routing.Definition) {
	t.Helper()
	o := Options{
		Seed:   fromEnvironment(t, "PLAIT_SEED", 64),
		Rounds: int(fromEnvironment(t, "PLAIT_ROUNDS", 31)),
		Trace:  fromEnvironment(t, "PLAIT_TRACE", 64) != 0,
		Warn:   func(w Failure) { t.Logf("warning: %s", w) },
	}
	for _, f := range Check(t.Context(), d, o) {
		t.Errorf("%s\n  replay: PLAIT_SEED=%d PLAIT_ROUNDS=1 PLAIT_TRACE=1 go test -run '^%s$'", f, f.Seed, t.Name())
	}
}

func fromEnvironment(t *testing.T, name string, bits int) uint64 {
	t.Helper()
	text := os.Getenv(name)
	if text == "" {
		return 0
	}
	n, err := strconv.ParseUint(text, 10, bits)
	if err != nil {
		t.Fatalf("%s must be a whole number, not %q", name, text)
	}
	return n
}

// Check returns the first failure of each kind, or none if the strategy
// conforms. It stops after the first round that has a failure.
func Check(ctx context.Context, d routing.Definition, o Options) []Failure {
	if o.Rounds <= 0 {
		o.Rounds = defaultRounds
	}
	k := &kit{Options: o, ctx: ctx, definition: d, warned: map[string]bool{}}
	var found []*finding
	for round := 0; round < o.Rounds && len(found) == 0; round++ {
		found = k.playRound(max(o.Seed, 1) + uint64(round))
	}
	if len(found) == 0 && k.briefLoop != nil && !k.warned[checkTransientLoops] {
		k.report(k.briefLoop)
	}
	if len(found) > 0 && o.Shrinking != nil && ctx.Err() == nil {
		o.Shrinking()
	}
	var failures []Failure
	for _, f := range found {
		failures = append(failures, k.shrink(f, o.ShrinkTime/time.Duration(len(found))).explained())
	}
	return failures
}

// kit is the state of one [Check].
type kit struct {
	Options
	ctx        context.Context
	definition routing.Definition

	warned    map[string]bool // by kind
	briefLoop *finding        // the longest so far
}

// finding is a failure or a warning, with the plan that led to it.
type finding struct {
	Failure
	// kind is what a smaller plan must show, to count as the same finding.
	kind   string
	plan   plan
	events int           // that it took
	lasted time.Duration // of a loop
}

func (k *kit) playRound(seed uint64) (found []*finding) {
	for i, s := range scenarios {
		if k.Progress != nil {
			k.Progress(s.name, seed)
		}
		dice := rand.New(rand.NewPCG(seed, uint64(i)))
		p := s.network(dice)
		p.scenario, p.round, p.repeat = s.name, seed, s.repeat
		t := &trial{ctx: k.ctx, definition: k.definition, tracing: k.Trace, warn: k.warn}
		f := t.run(p, func(t *trial) { s.play(script{t, dice}) })
		if f == nil || slices.ContainsFunc(found, func(g *finding) bool { return g.Check == f.Check }) {
			continue
		}
		found = append(found, f)
		if slices.Contains([]string{checkDefinition, checkSettling, checkTimers, checkCounting, interrupted}, f.Check) {
			break // every other scenario would end the same way, or slowly
		}
	}
	return found
}

// warn reports at once, since a strategy with a busy timer takes long to check.
func (k *kit) warn(w *finding) {
	switch {
	case w.Check != BriefLoops:
		k.report(w)
	case k.briefLoop == nil || w.lasted > k.briefLoop.lasted:
		k.briefLoop = w
	}
}

func (k *kit) report(w *finding) {
	if k.Warn == nil || k.warned[w.kind] {
		return
	}
	k.warned[w.kind] = true
	if k.Trace {
		w = k.shrink(w, k.ShrinkTime)
	}
	k.Warn(w.explained())
}
