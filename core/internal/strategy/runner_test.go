package strategy

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

func TestTimersFireAsASortedListWould(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var got timers
	want := map[routing.Timer]timer{}
	for step := range uint64(5000) {
		name, at := routing.Timer(random.IntN(30)), time.Duration(random.IntN(10))
		switch random.IntN(4) {
		case 0:
			got.cancel(name)
			delete(want, name)
		case 1:
			sorted := slices.SortedFunc(maps.Values(want), func(a, b timer) int { return cmp.Or(cmp.Compare(a.due, b.due), cmp.Compare(a.serial, b.serial)) })
			fired, due := got.pop(at)
			if due != (len(sorted) > 0 && sorted[0].due <= at) || due && fired != sorted[0].name {
				t.Fatalf("step %d: at %d, got %d, %t from %v", step, at, fired, due, sorted)
			}
			if due {
				delete(want, fired)
			}
		default:
			got.set(name, at)
			want[name] = timer{name, at, step}
		}
	}
}

const self, neighbour = 1, 2

// linked returns the host of a strategy that has one neighbour. Its allowances never refill.
func linked() *hostActor {
	h := &hostActor{
		runner: &runner{options: Options{Plane: &dataplane.Plane{Identity: &keys.Identity{ID: self}}}},
		editor: fib.New("test", nil).Edit(clock.Now()),
		up:     map[routing.NodeID]*rate.Limiter{},
		budget: rate.NewLimiter(0, actionBurst),
	}
	h.apply(routing.Timed{Event: routing.LinkUp{Neighbour: neighbour}}, nil)
	h.up[neighbour].SetLimit(0)
	return h
}

// answer applies actions, and returns why the strategy failed, if it did.
func (h *hostActor) answer(event routing.Event, actions ...routing.Action) (failure string) {
	defer func() {
		if cause := recover(); cause != nil {
			failure = fmt.Sprint(cause)
		}
	}()
	h.apply(routing.Timed{Event: event}, actions)
	return ""
}

func TestEachLimitHoldsExactly(t *testing.T) {
	message := make([]byte, 64<<10-sendCost)
	for want, c := range map[string]struct {
		limit  int
		action func(i int) routing.Action
	}{
		"timers": {routing.MaxTimers, func(i int) routing.Action { return routing.SetTimer{Timer: routing.Timer(i)} }},
		"routes": {routing.MaxRoutes, func(i int) routing.Action {
			return routing.SetRoute{Destination: routing.NodeID(2 + i), Via: neighbour}
		}},
		"floods node 2":  {byteBurst >> 16, func(int) routing.Action { return routing.Send{To: neighbour, Data: message} }},
		"floods actions": {actionBurst, func(int) routing.Action { return routing.CancelTimer{} }},
	} {
		h, actions := linked(), make([]routing.Action, c.limit)
		for i := range actions {
			actions[i] = c.action(i)
		}
		for chunk := range slices.Chunk(actions, routing.MaxActions) {
			if failure := h.answer(routing.Inspect{}, chunk...); failure != "" {
				t.Errorf("within the limit: %s", failure)
			}
		}
		if failure := h.answer(routing.Inspect{}, c.action(c.limit)); !strings.Contains(failure, want) {
			t.Errorf("past the limit, got %q, want %q", failure, want)
		}
	}
}

func TestNothingGoesToANeighbourThatIsDown(t *testing.T) {
	h := linked()
	if failure := h.answer(routing.Inspect{}, routing.Send{To: neighbour}); failure != "" || len(h.outbox) != 1 {
		t.Fatalf("got %q, with outbox %v", failure, h.outbox)
	}
	failure := h.answer(routing.LinkDown{Neighbour: neighbour}, routing.Send{To: neighbour})
	if !strings.HasPrefix(failure, "in answer to LinkDown: Send") || len(h.outbox) > 0 {
		t.Errorf("got %q, with outbox %v", failure, h.outbox)
	}
}

func TestTimerIsNeitherImmediateNorOverflows(t *testing.T) {
	for after, want := range map[time.Duration]time.Duration{0: time.Hour + leastTimer, math.MaxInt64: actor.Never} {
		h := linked()
		h.born = time.Hour
		if h.answer(routing.Inspect{}, routing.SetTimer{After: after}); h.timers.next() != want {
			t.Errorf("a timer of %v is due at %v", after, h.timers.next())
		}
	}
}

func TestReportsShowNamesForMentions(t *testing.T) {
	seven := routing.Mention(7)
	got := present("test", routing.Report{
		Facts:  []routing.Fact{{Name: seven, Value: seven + " and " + routing.Mention(8) + ", {node:99999999999} {node:}"}},
		Shares: []routing.Share{{Name: "found", Part: 1, Whole: 2}},
		Tables: []routing.Table{{Title: seven, Columns: []string{seven}, Rows: [][]string{{seven}}}, {}},
	}, func(id routing.NodeID) string { return fmt.Sprint("$", id) })
	want := status.Inspection{
		Strategy: "test",
		Facts:    []status.Fact{{Name: "$7", Value: "$7 and $8, {node:99999999999} {node:}"}, {Name: "found", Value: "1 of 2"}},
		Tables:   []status.Table{{Title: "$7", Columns: []string{"$7"}, Rows: [][]string{{"$7"}}}, {Columns: []string{}, Rows: [][]string{}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}
