package strategytest_test

import (
	"context"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/gossip"
	"github.com/plait-mesh/plait/strategies/strategytest"
)

type actions = []routing.Action

// flaw changes what a sound strategy has answered to an event.
type flaw func(f *flawed, event routing.Event, answer actions) actions

type flawed struct {
	routing.Strategy
	flaw
	neighbour routing.NodeID // the latest, while it is up
	count     int
	via       map[routing.NodeID]routing.NodeID
}

func (f *flawed) Handle(now time.Duration, event routing.Event) actions {
	switch e := event.(type) {
	case routing.LinkUp:
		f.neighbour = e.Neighbour
	case routing.LinkDown:
		if e.Neighbour == f.neighbour {
			f.neighbour = routing.Nobody
		}
	}
	return f.flaw(f, event, f.Strategy.Handle(now, event))
}

func (f flaw) definition() routing.Definition {
	d := gossip.Definition()
	d.New = func() routing.Strategy {
		return &flawed{Strategy: gossip.Definition().New(), flaw: f, via: map[routing.NodeID]routing.NodeID{}}
	}
	return d
}

func is[T any](action routing.Action) bool {
	_, ok := action.(T)
	return ok
}

// on applies a flaw to one type of event.
func on[E routing.Event](change func(*flawed, E, actions) actions) flaw {
	return func(f *flawed, event routing.Event, answer actions) actions {
		if e, ok := event.(E); ok {
			return change(f, e, answer)
		}
		return answer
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
		"trusts a length": {"contract", "strategytest_test.go:", on(func(f *flawed, e routing.Message, answer actions) actions {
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
		"spins": {"settling", "floods", on(func(_ *flawed, _ routing.TimerFired, answer actions) actions {
			return append(answer, routing.SetTimer{Timer: 99})
		})},
		"never rests": {"settling", "never stop changing", on(func(f *flawed, _ routing.TimerFired, answer actions) actions {
			f.count++
			return append(answer, routing.SetTimer{Timer: 99, After: 5 * time.Second}, routing.SetLabel{From: f.neighbour, In: routing.Label(f.count)})
		})},
	} {
		t.Run(name, func(t *testing.T) {
			failures := strategytest.Check(t.Context(), c.definition(), strategytest.Options{Seed: 41})
			i := slices.IndexFunc(failures, func(f strategytest.Failure) bool { return f.Check == c.check })
			if i < 0 {
				t.Fatalf("got %v, want a failure of %s", failures, c.check)
			}
			f := failures[i]
			if !strings.Contains(f.Problem, c.problem) || f.Advice == "" || !strings.Contains(f.String(), "seed 41") {
				t.Errorf("got %v, want %q, the seed and advice", f, c.problem)
			}
			t.Log(f)
		})
	}
}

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
