package strategytest_test

// The gallery of planted bugs. Each must be found, named and shrunk.

import (
	"context"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/gossip"
	"github.com/plait-mesh/plait/strategies/strategytest"
)

const (
	ms          = time.Millisecond
	loopOfTwo   = `round \d+ → \d+ → \d+\b[^→]*$`
	anyLoop     = `round \d+( → \d+){2,}`
	loopOfThree = `round \d+ → \d+ → \d+ → \d+\b[^→]*$`
)

// check runs the kit for one round or, with PLAIT_SWEEP=full, as a user would from each of 20 seeds.
func check(t *testing.T, d routing.Definition, judge func(failures, warnings []strategytest.Failure)) {
	t.Helper()
	t.Parallel()
	seeds, rounds := uint64(1), 1
	if os.Getenv("PLAIT_SWEEP") == "full" {
		seeds, rounds = 20, 3
	}
	for seed := range seeds {
		var warnings []strategytest.Failure
		o := strategytest.Options{Seed: 1 + 3*seed, Rounds: rounds, Warn: func(w strategytest.Failure) { warnings = append(warnings, w) }}
		judge(strategytest.Check(t.Context(), d, o), warnings)
	}
}

// expect returns the finding of a check, whose problem must match a pattern.
func expect(t *testing.T, found []strategytest.Failure, check, problem string) strategytest.Failure {
	t.Helper()
	i := slices.IndexFunc(found, func(f strategytest.Failure) bool { return f.Check == check })
	if i < 0 {
		t.Fatalf("got %v, want a finding of %s", found, check)
	}
	if f := found[i]; !regexp.MustCompile(problem).MatchString(f.Problem) || f.Advice == "" {
		t.Errorf("got %v, want %q and advice", f, problem)
	}
	t.Logf("%.2000s", found[i])
	return found[i]
}

func expectSize(t *testing.T, f strategytest.Failure, nodes, faults int) {
	t.Helper()
	list, _, _ := strings.Cut(strings.TrimPrefix(f.Story[0], "nodes:"), ";")
	if len(strings.Fields(list)) > nodes || len(f.Story)-1 > faults {
		t.Errorf("got %v, want at most %d nodes and %d faults", f, nodes, faults)
	}
}

func TestClassicBugsFail(t *testing.T) {
	const counting = "counting to infinity"
	for name, c := range map[string]struct {
		routing.Definition
		check, problem string
		nodes, faults  int
	}{
		"counts without end":                   {vector{infinity: 1 << 30, gather: ms}.definition(), counting, loopOfTwo, 3, 1},
		"counts to 16":                         {vector{infinity: 16, gather: 10 * ms}.definition(), counting, loopOfTwo, 3, 1},
		"counts to 16 between hellos":          {vector{infinity: 16, gather: 10 * ms, hello: time.Second}.definition(), counting, loopOfTwo, 3, 1},
		"counts to 16 once a period":           {vector{infinity: 16, period: 2 * time.Second}.definition(), counting, loopOfTwo, 3, 1},
		"counts to 16 by split horizon":        {vector{infinity: 16, gather: 10 * ms, splitHorizon: true}.definition(), counting, anyLoop, 4, 2},
		"counts to 16 as RIP does":             {vector{infinity: 16, gather: 10 * ms, period: 10 * time.Second, splitHorizon: true, bestOnly: true}.definition(), counting, loopOfThree, 4, 5},
		"link state claims to be loop-free":    {loopFree(gossip.Definition()), "loop-free", loopOfTwo, 4, 4},
		"a path vector claims to be loop-free": {loopFree(vector{infinity: 16, gather: 10 * ms, checksPaths: true}.definition()), "loop-free", loopOfTwo, 4, 2},
		"labels claim to be loop-free": {loopFree(on(func(_ *flawed, e routing.LinkUp, answer actions) actions {
			return append(answer, routing.SetLabel{From: e.Neighbour, In: 7, To: e.Neighbour, Out: 7})
		}).and(func(_ *flawed, _ routing.Event, answer actions) actions {
			for i, a := range answer {
				if r, ok := a.(routing.SetRoute); ok {
					answer[i] = routing.SetRoute{Destination: r.Destination, Via: r.Via, Label: 7}
				}
			}
			return answer
		}).definition()), "loop-free", loopOfTwo, 3, 0},
		"leaks a timer for each link-up": {
			periodic(5*time.Second, nextName[routing.LinkUp]).definition(),
			"timers", `do not end .*: timer 10\d, first set on LinkUp of node \d at .*, repeats every 5s`, 2, 1,
		},
		"leaks a slow timer for each link-down": {periodic(10*time.Minute, nextName[routing.LinkDown]).definition(), "timers", "first set on LinkDown .* every 10m0s", 2, 1},
		"ticks every millisecond":               {periodic(ms, nextName[routing.Start]).definition(), "timers", "timer 101, first set on Start at 0s, repeats every 1ms", 1, 0},
		"echoes messages": {on(func(_ *flawed, e routing.LinkUp, answer actions) actions {
			return append(answer, routing.Send{To: e.Neighbour})
		}).and(on(func(_ *flawed, e routing.Message, _ actions) actions {
			return actions{routing.Send{To: e.From}, routing.Send{To: e.From}}
		})).definition(), "settling", "floods .* Message", 2, 0},
	} {
		t.Run(name, func(t *testing.T) {
			check(t, c.Definition, func(failures, _ []strategytest.Failure) {
				expectSize(t, expect(t, failures, c.check, c.problem), c.nodes, c.faults)
			})
		})
	}
}

func TestAResetSequenceNumberIsBlamedOnTheRestart(t *testing.T) {
	for name, s := range map[string]numbered{"raised by changes": {}, "raised by time": {refresh: 20 * time.Second}} {
		t.Run(name, func(t *testing.T) {
			check(t, s.definition(), func(failures, _ []strategytest.Failure) {
				f := expect(t, failures, "delivery", "")
				expectSize(t, f, 3, 4)
				if story := strings.Join(f.Story, "\n"); !strings.Contains(story, "restarted") || strings.Contains(story, "malformed") ||
					!strings.Contains(f.Advice, "a sequence number that starts again") {
					t.Errorf("got %v, want the restart alone to be blamed", f)
				}
				for _, f := range failures {
					if strings.Contains(f.Advice, "length") {
						t.Errorf("lengths are blamed: %v", f)
					}
				}
			})
		})
	}
}

func TestARestartIsNotBlamedForWhatALinkDoes(t *testing.T) {
	d := on(func(f *flawed, _ routing.LinkUp, answer actions) actions {
		if f.now > 3*time.Minute && f.now == f.lastDown {
			panic("back so soon")
		}
		return answer
	}).definition()
	f := expect(t, strategytest.Check(t.Context(), d, strategytest.Options{}), "contract", "back so soon")
	if f.Scenario != "late restart" || strings.Contains(strings.Join(f.Story, ""), "restart") || !strings.Contains(f.Advice, "A link can return in the instant") {
		t.Errorf("got %v, want a cut and a join in place of the restart", f)
	}
}

func TestNumberedHellosRoundALoopAreNoCount(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var warnings []strategytest.Failure
	o := strategytest.Options{Warn: func(w strategytest.Failure) { warnings = append(warnings, w) }, Progress: func(scenario string, _ uint64) {
		if scenario != "lost node" {
			cancel()
		}
	}}
	d := vector{infinity: 16, checksPaths: true, gather: 3 * time.Second, hello: 400 * ms}.definition()
	if failures := strategytest.Check(ctx, d, o); len(failures) != 1 || failures[0].Check != "interrupted" {
		t.Errorf("got %v, want the first scenario to pass", failures)
	}
	expect(t, warnings, "transient loops", loopOfTwo)
}

func TestWhatTheContractAllowsIsAWarning(t *testing.T) {
	for name, c := range map[string]struct {
		routing.Definition
		check, problem string
	}{
		"loops for a second":          {sluggish{delay: time.Second}.definition(), "transient loops", `went round \d+ → .* for ([\d.]+s|\d{3}ms)$`},
		"loops while news spreads":    {gossip.Definition(), strategytest.BriefLoops, `went round \d+ → .* for [\d.]+ms$`},
		"keeps a lost link's timer":   {periodic(time.Minute, byNeighbour).definition(), "timers", "first set on LinkUp .* every 1m0s"},
		"leaks a timer of many hours": {periodic(9*time.Hour, nextName[routing.LinkUp]).definition(), "timers", "is set for 9h"},
	} {
		t.Run(name, func(t *testing.T) {
			check(t, c.Definition, func(failures, warnings []strategytest.Failure) {
				if expect(t, warnings, c.check, c.problem); len(failures) > 0 {
					t.Errorf("got %v, want only a warning", failures)
				}
			})
		})
	}
}

// Each of these looks like a bug of the gallery, but is none.
func TestSoundTwinsPass(t *testing.T) {
	refusing := flaw(func(_ *flawed, _ routing.Event, answer actions) actions {
		for i, a := range answer {
			if r, ok := a.(routing.SetRoute); ok && r.Destination%3 == 0 {
				answer[i] = routing.Refuse{Destination: r.Destination}
			}
		}
		return answer
	}).definition()
	refusing.Members, refusing.Refuses = true, true
	for name, d := range map[string]routing.Definition{
		"no route to what it refuses": refusing,
		"a timer for each link, cancelled with it": periodic(20*time.Second, byNeighbour).and(on(func(_ *flawed, e routing.LinkDown, answer actions) actions {
			return append(answer, routing.CancelTimer{Timer: ownTimers + routing.Timer(e.Neighbour)})
		})).definition(),
		"a new timer for each link-up, which fires once": on(func(f *flawed, e routing.LinkUp, answer actions) actions {
			return append(answer, routing.SetTimer{Timer: ownTimers + nextName(f, e), After: 5 * time.Minute})
		}).definition(),
	} {
		t.Run(name, func(t *testing.T) {
			check(t, d, func(failures, warnings []strategytest.Failure) {
				if len(failures) > 0 || slices.ContainsFunc(warnings, func(w strategytest.Failure) bool { return w.Check == "timers" }) {
					t.Errorf("got the failures %v and the warnings %v", failures, warnings)
				}
			})
		})
	}
}

func TestEachFlawIsCaught(t *testing.T) {
	for name, c := range map[string]struct {
		check, problem string
		flaw
	}{
		"routes the wrong way": {"loops", "goes round for ever", func(f *flawed, _ routing.Event, answer actions) actions {
			for i, a := range answer {
				if r, ok := a.(routing.SetRoute); ok && f.neighbour != routing.Nobody {
					answer[i] = routing.SetRoute{Destination: r.Destination, Via: f.neighbour}
				}
			}
			return answer
		}},
		"takes any neighbour for an alternate": {"alternates", "loops back", func(f *flawed, _ routing.Event, answer actions) actions {
			for i, a := range answer {
				if r, ok := a.(routing.SetRoute); ok && f.neighbour != r.Via {
					r.Alternates = routing.AlternatesOf(f.neighbour)
					answer[i] = r
				}
			}
			return answer
		}},
		"sets a route only when its first choice moves": {"alternates", "as an alternate", func(f *flawed, _ routing.Event, answer actions) actions {
			return slices.DeleteFunc(answer, func(action routing.Action) (same bool) {
				switch a := action.(type) {
				case routing.SetRoute:
					same, f.via[a.Destination] = f.via[a.Destination] == a.Via, a.Via
				case routing.DropRoute:
					delete(f.via, a.Destination)
				}
				return same
			})
		}},
		"never drops a route": {"dead routes", "still", func(_ *flawed, _ routing.Event, answer actions) actions {
			return slices.DeleteFunc(answer, is[routing.DropRoute])
		}},
		"never drops a label": {"dead routes", "label 7", on(func(_ *flawed, e routing.LinkUp, answer actions) actions {
			return append(answer, routing.SetLabel{From: e.Neighbour, In: 7})
		})},
		"never routes": {"delivery", "has no route", func(_ *flawed, _ routing.Event, answer actions) actions {
			return slices.DeleteFunc(answer, is[routing.SetRoute])
		}},
		"acts in map order": {"determinism", "run again", on(func(_ *flawed, _ routing.Start, answer actions) actions {
			for timer := range map[routing.Timer]bool{11: true, 12: true, 13: true, 14: true, 15: true, 16: true, 17: true, 18: true, 19: true} {
				answer = append(answer, routing.CancelTimer{Timer: timer})
			}
			return answer
		})},
		"uses global randomness": {"determinism", "SetTimer", on(func(_ *flawed, _ routing.LinkDown, answer actions) actions {
			return append(answer, routing.SetTimer{Timer: 99, After: rand.N(time.Hour)})
		})},
		"counts inspections": {"inspect", "inspected earlier", func(f *flawed, event routing.Event, answer actions) actions {
			f.count++
			if _, ok := event.(routing.LinkUp); ok {
				return append(answer, routing.CancelTimer{Timer: routing.Timer(99 + f.count)})
			}
			return answer
		}},
		"acts on inspection": {"inspect", "answered Inspect", on(func(_ *flawed, _ routing.Inspect, answer actions) actions {
			return append(answer, routing.CancelTimer{Timer: 99})
		})},
		"trusts a length": {"contract", "gallery_test.go:", on(func(f *flawed, e routing.Message, answer actions) actions {
			f.count = int(e.Data[2])
			return answer
		})},
		"trusts an id in a record": {"contract", "no node has the id", on(func(_ *flawed, e routing.RecordChanged, answer actions) actions {
			if len(e.Data) == 0 {
				return actions{routing.Forget{}}
			}
			return answer
		})},
		"says goodbye too late": {"contract", "not a neighbour", on(func(_ *flawed, e routing.LinkDown, answer actions) actions {
			return append(answer, routing.Send{To: e.Neighbour})
		})},
		"divides by a setting": {"contract", "divide by zero", on(func(f *flawed, e routing.SettingsChanged, answer actions) actions {
			f.count = 100 / int(100*e.Settings.Float("hysteresis"))
			return answer
		})},
		"spins": {"timers", "timer 99, .* repeats every 0s", on(func(_ *flawed, _ routing.TimerFired, answer actions) actions {
			return append(answer, routing.SetTimer{Timer: 99})
		})},
		"never rests": {"settling", "never stop changing", on(func(f *flawed, _ routing.TimerFired, answer actions) actions {
			f.count++
			return append(answer, routing.SetTimer{Timer: 99, After: 5 * time.Second}, routing.SetLabel{From: f.neighbour, In: routing.Label(f.count)})
		})},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			failures := strategytest.Check(t.Context(), c.definition(), strategytest.Options{})
			expectSize(t, expect(t, failures, c.check, c.problem), 4, 3)
		})
	}
}
