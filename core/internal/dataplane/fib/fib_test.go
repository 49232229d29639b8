package fib

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

func apply(t *testing.T, e *Editor, now time.Duration, actions ...routing.Action) {
	t.Helper()
	for _, action := range actions {
		if err := e.Apply(now, action); err != nil {
			t.Fatal(err)
		}
	}
	e.Commit(now)
}

// sweepUntil sweeps whenever the editor asks, as its actor would.
func sweepUntil(e *Editor, end time.Duration) (events []routing.Event) {
	for e.NextSweep() <= end {
		events = append(events, e.Sweep(e.NextSweep())...)
		e.Commit(end)
	}
	return events
}

func TestEditsShowOnlyOnCommit(t *testing.T) {
	table := New("x", nil)
	e := table.Edit(0)
	if err := e.Apply(0, routing.SetRoute{Destination: 7, Via: 2, Label: 9}); err != nil || table.Route(7) != nil {
		t.Fatalf("before the commit: %v, %v", table.Route(7), err)
	}
	apply(t, e, 0, routing.SetLabel{From: 7, In: 5, To: 3, Out: 6})
	route, label := table.Route(7), table.Label(7, 5)
	if routes, labels := table.Size(); route.Via != 2 || route.Label != 9 || label.Via != 3 || label.Label != 6 || routes != 1 || labels != 1 {
		t.Errorf("route %+v, label %+v, sizes %d and %d", route, label, routes, labels)
	}
	apply(t, e, time.Second, routing.SetRoute{Destination: 7, Via: 2, Label: 9}, routing.DropLabel{From: 7})
	if table.Route(7) != route {
		t.Error("setting a route again as it was, or dropping label zero, disturbed it")
	}
}

func TestDroppedEntryLingersStaleAndThenGoes(t *testing.T) {
	table := New("x", nil)
	e := table.Edit(0)
	apply(t, e, 0, routing.SetRoute{Destination: 7, Via: 2}, routing.SetRoute{Destination: 8, Via: 2})
	apply(t, e, 0, routing.DropRoute{Destination: 7}, routing.DropRoute{Destination: 8}, routing.SetRoute{Destination: 8, Via: 3})
	sweepUntil(e, linger-1)
	if routes, _ := table.Size(); !table.Route(7).Stale || routes != 1 {
		t.Errorf("route %+v among %d", table.Route(7), routes)
	}
	sweepUntil(e, time.Hour)
	if table.Route(7) != nil || table.Route(8).Stale || e.NextSweep() != math.MaxInt64 {
		t.Errorf("routes %+v and %+v, next sweep at %s", table.Route(7), table.Route(8), e.NextSweep())
	}
}

func TestOldTableForwardsWhileARestartedStrategyRebuilds(t *testing.T) {
	table := New("x", nil)
	apply(t, table.Edit(0), 0, routing.SetRoute{Destination: 7, Via: 2}, routing.SetLabel{From: 2, In: 1, To: 3, Out: 4})
	e := table.Edit(time.Minute)
	apply(t, e, time.Minute, routing.SetRoute{Destination: 7, Via: 2})
	sweepUntil(e, time.Minute+rebuild-1)
	if table.Label(2, 1) == nil {
		t.Fatal("the old label went early")
	}
	sweepUntil(e, time.Minute+rebuild)
	if table.Label(2, 1) != nil || table.Route(7).Stale {
		t.Errorf("label %+v, route %+v", table.Label(2, 1), table.Route(7))
	}
}

func TestOnlyUnusedEntriesGoIdleAndAgainEachSpell(t *testing.T) {
	table := New("x", nil)
	e := table.Edit(0)
	apply(t, e, 0, routing.SetRoute{Destination: 7, Via: 2, Idle: time.Second}, routing.SetLabel{From: 2, In: 1, Idle: time.Second},
		routing.SetRoute{Destination: 8, Via: 2, Idle: math.MaxInt64})
	var events []routing.Event
	for now := time.Duration(0); now <= 2*time.Second; now += 100 * time.Millisecond {
		table.Route(7).Touch()
		events = append(events, sweepUntil(e, now)...)
	}
	if idle := routing.Event(routing.LabelIdle{From: 2, In: 1}); !slices.Equal(events, []routing.Event{idle, idle}) {
		t.Errorf("events = %v", events)
	}
	if events := sweepUntil(e, 3500*time.Millisecond); !slices.Contains(events, routing.Event(routing.RouteIdle{Destination: 7})) {
		t.Errorf("after its traffic stopped: %v", events)
	}
}

func TestRelayingKeepsAnEntryFromGoingIdle(t *testing.T) {
	table := New("x", nil)
	e := table.Edit(0)
	apply(t, e, 0, routing.SetRoute{Destination: 7, Via: 2})
	apply(t, e, 0, routing.SetRoute{Destination: 7, Via: 2, Idle: time.Second}) // only the timeout is new
	for now := time.Duration(0); now <= 2*time.Second; now += 100 * time.Millisecond {
		table.Lookup(Query{At: 1, Destination: 7})
		if events := sweepUntil(e, now); len(events) > 0 {
			t.Fatalf("at %v: %v", now, events)
		}
	}
}

func TestUnreachableLapsesOrIsLiftedByARoute(t *testing.T) {
	table := New("x", nil)
	e := table.Edit(0)
	apply(t, e, 1, routing.Unreachable{Destination: 7, For: time.Second}, routing.Unreachable{Destination: 8, For: math.MaxInt64})
	if !table.Unreachable(7, time.Second) || table.Unreachable(7, 2*time.Second) || !table.Unreachable(8, time.Hour) {
		t.Error("the marks do not last as long as asked")
	}
	if apply(t, e, 2, routing.SetRoute{Destination: 8, Via: 2}); table.Unreachable(8, 3) {
		t.Error("a route left the mark")
	}
}

func TestTableHasALimit(t *testing.T) {
	e := New("x", nil).Edit(0)
	for id := range routing.NodeID(routing.MaxRoutes) {
		if err := e.Apply(0, routing.SetRoute{Destination: id + 1, Via: 1}); err != nil {
			t.Fatal(err)
		}
	}
	if err := e.Apply(0, routing.SetRoute{Destination: 1 << 20, Via: 1}); err == nil || !strings.Contains(err.Error(), "65536 routes") {
		t.Errorf("one route too many: %v", err)
	}
}

func TestNewAlternatesAreNoNewRoute(t *testing.T) {
	table := New("any", nil)
	e := table.Edit(0)
	route := routing.SetRoute{Destination: 9, Via: 2}
	for now, alternates := range []routing.Alternates{{}, {3, 4}, {4}, {}} {
		route.Alternates = alternates
		if err := e.Apply(time.Duration(now), route); err != nil || !e.Commit(time.Duration(now)) {
			t.Fatalf("%v was not committed: %v", alternates, err)
		}
		if entry := table.Route(9); entry.Alternates != alternates || entry.Since != 0 || e.Version().Edits != 1 || e.Routes()[0] != route {
			t.Errorf("with %v the entry is %+v, after %d edits", alternates, entry, e.Version().Edits)
		}
	}
}
