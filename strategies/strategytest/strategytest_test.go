package strategytest_test

import (
	"context"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/gossip"
	"github.com/plait-mesh/plait/strategies/strategytest"
)

func TestSeedReplaysAFailure(t *testing.T) {
	// This flaw shows only where some node's id is a multiple of 30.
	d := on(func(_ *flawed, e routing.Start, answer actions) actions {
		return append(answer, routing.SetTimer{Timer: 99, After: time.Duration(e.Self%30) - 1})
	}).definition()
	found := strategytest.Check(t.Context(), d, strategytest.Options{Rounds: 50})
	if len(found) == 0 {
		t.Fatal("the flaw was not found")
	}
	if again := strategytest.Check(t.Context(), d, strategytest.Options{Seed: found[0].Seed, Rounds: 1}); !reflect.DeepEqual(found, again) {
		t.Errorf("found %v, but replayed %v", found, again)
	}
}

func TestBadDefinitionAndInterruption(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	o := strategytest.Options{Progress: func(scenario string, _ uint64) {
		if scenario == "joins" {
			cancel()
		}
	}}
	for want, d := range map[string]routing.Definition{"definition": {Name: "No"}, "interrupted": gossip.Definition()} {
		if failures := strategytest.Check(ctx, d, o); len(failures) != 1 || failures[0].Check != want {
			t.Errorf("got %v, want %s", failures, want)
		}
	}
}

func TestCostSuitsAPlugin(t *testing.T) {
	events := 0
	counting := flaw(func(_ *flawed, _ routing.Event, answer actions) actions {
		events++
		return answer
	})
	strategytest.Run(t, counting.definition())
	if t.Log(events, "events"); events > 50_000 {
		t.Error("that is too many to send to a plugin one by one")
	}
}

func TestABusyTimerIsNamedAtOnce(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var warnings []strategytest.Failure
	failures := strategytest.Check(ctx, periodic(20*ms, nextName[routing.Start]).definition(), strategytest.Options{Warn: func(w strategytest.Failure) {
		warnings = append(warnings, w)
		cancel()
	}})
	expect(t, warnings, "timers", "timer 101, first set on Start at 0s, repeats every 20ms")
	if f := expect(t, failures, "interrupted", ""); f.Scenario != "lost node" {
		t.Errorf("the warning came only in the scenario %s", f.Scenario)
	}
}

func TestTraceHasEventsActionsAndTables(t *testing.T) {
	d := vector{infinity: 16, gather: 10 * ms}.definition()
	plain := strategytest.Check(t.Context(), d, strategytest.Options{})
	traced := strategytest.Check(t.Context(), d, strategytest.Options{Trace: true})
	want := `(?s)^ +0.0000s  node \d: Start\{Self: \d.*--- cut \d-\d\n.*node \d: LinkDown\{Neighbour: \d\}\n.*` +
		`→ SetRoute\{Destination: \d, Via: \d\}\n.*table of \d: \d via \d.*node \d: Message\{From: \d, Data: "\{.*` +
		`--- the end\n +table of 1: [^\n]+\n +table of 2: [^\n]+\n +table of 3: [^\n]+$`
	if trace := strings.Join(traced[0].Trace, "\n"); !regexp.MustCompile(want).MatchString(trace) || !strings.Contains(traced[0].String(), "--- the end") {
		t.Errorf("got the trace:\n%s", trace)
	}
	if traced[0].Trace = nil; !reflect.DeepEqual(plain, traced) {
		t.Errorf("got %v with a trace, but %v without", traced, plain)
	}
}

func TestTraceEndsWithTheInvalidAction(t *testing.T) {
	d := on(func(_ *flawed, e routing.LinkDown, _ actions) actions {
		return actions{routing.Send{To: e.Neighbour, Data: []byte("\x1b[2J")}}
	}).definition()
	f := expect(t, strategytest.Check(t.Context(), d, strategytest.Options{Trace: true}), "contract", "not a neighbour")
	if !regexp.MustCompile(`LinkDown.*\n +→ Send\{To: \d, Data: 0x1b5b324a\}\n.*the end`).MatchString(f.String()) {
		t.Errorf("got %v", f)
	}
}

func TestAWarningIsShrunkForItsTrace(t *testing.T) {
	var warnings []strategytest.Failure
	o := strategytest.Options{Rounds: 1, Trace: true, Warn: func(w strategytest.Failure) { warnings = append(warnings, w) }}
	strategytest.Check(t.Context(), gossip.Definition(), o)
	w := expect(t, warnings, strategytest.BriefLoops, "")
	if expectSize(t, w, 4, 2); len(w.Trace) == 0 {
		t.Error("it has no trace")
	}
}

func TestAFailureOutlastsTheTimeToShrinkIt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	d := vector{infinity: 16, gather: 10 * ms}.definition()
	f := expect(t, strategytest.Check(ctx, d, strategytest.Options{Shrinking: cancel}), "counting to infinity", loopOfTwo)
	if nodes, _, _ := strings.Cut(f.Story[0], ";"); len(strings.Fields(nodes)) != 1+4 {
		t.Errorf("got %v, want the scenario's four nodes", f)
	}
}
