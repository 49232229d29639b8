package engine

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	self, left, right = 1, 2, 3
	born              = time.Hour
	chunk             = 64 << 10 // what each of chunks costs
)

// rig is an engine with two neighbours, and its node.
type rig struct {
	*Engine
	Node // only Send is called
	now  time.Duration
	sent []routing.Send
}

func newRig() *rig {
	r := &rig{Engine: New(born, self, routing.Definition{}, fib.NewEditor()), now: born}
	r.answer(routing.LinkUp{Neighbour: left})
	r.answer(routing.LinkUp{Neighbour: right})
	return r
}

func (r *rig) Send(a routing.Send) { r.sent = append(r.sent, a) }

// answer applies actions, and returns the strategy's fault, if any.
func (r *rig) answer(event routing.Event, actions ...routing.Action) (fault string) {
	if err := r.Apply(r.Stamp(r.now, event), actions); err != nil {
		return err.Error()
	}
	return ""
}

func (r *rig) do(actions ...routing.Action) string { return r.answer(routing.Inspect{}, actions...) }

// chunks returns numbered messages for the left neighbour.
func chunks(count int) (sends []routing.Action) {
	for i := range count {
		data := make([]byte, chunk-sendCost)
		data[0] = byte(i)
		sends = append(sends, routing.Send{To: left, Data: data})
	}
	return sends
}

func TestEachLimitHoldsExactly(t *testing.T) {
	message := chunks(1)[0]
	for want, c := range map[string]struct {
		limit  int
		action func(i int) routing.Action
	}{
		"timers":         {routing.MaxTimers, func(i int) routing.Action { return routing.SetTimer{Timer: routing.Timer(i)} }},
		"routes":         {routing.MaxRoutes, func(i int) routing.Action { return routing.SetRoute{Destination: routing.NodeID(2 + i), Via: left} }},
		"floods node 2":  {(byteBurst + maxBacklog) / chunk, func(int) routing.Action { return message }},
		"floods actions": {actionBurst, func(int) routing.Action { return routing.CancelTimer{} }},
	} {
		r, actions := newRig(), make([]routing.Action, c.limit)
		for i := range actions {
			actions[i] = c.action(i)
		}
		for some := range slices.Chunk(actions, routing.MaxActions) {
			if fault := r.do(some...); fault != "" {
				t.Errorf("within the limit: %s", fault)
			}
		}
		if fault := r.do(c.action(c.limit)); !strings.Contains(fault, want) {
			t.Errorf("past the limit, got %q, want %q", fault, want)
		}
	}
}

func TestMessagesBeyondTheBurstLeaveInOrderAtTheRate(t *testing.T) {
	r := newRig()
	r.do(chunks(64)...)
	r.do(routing.Send{To: right})
	if r.Flush(r.now, r); len(r.sent) != 33 || r.sent[32].To != right {
		t.Fatalf("%d messages left at once, want 2 MiB and the other neighbour's", len(r.sent))
	}
	r.sent, r.now = nil, born+time.Second/2
	if r.Flush(r.now, r); len(r.sent) != 16 {
		t.Fatalf("%d messages left in half a second, want 1 MiB", len(r.sent))
	}
	r.now = born + time.Minute // the driver is late, and the budget full again
	r.do(routing.Send{To: left, Data: []byte{64}})
	r.Flush(r.now, r)
	for i, send := range r.sent {
		if int(send.Data[0]) != 32+i {
			t.Fatalf("message %d left in place %d", send.Data[0], 32+i)
		}
	}
	if len(r.sent) != 33 || r.Next() != Never {
		t.Errorf("%d messages left, and more is due at %v", len(r.sent), r.Next())
	}
}

func TestIntakePausesWhileABudgetIsBelowHalf(t *testing.T) {
	r := newRig()
	if r.do(chunks(16)...); r.IntakeAt() > born {
		t.Errorf("with half of the bytes left, intake pauses for %v", r.IntakeAt()-born)
	}
	if r.do(chunks(32)...); r.IntakeAt() != born+time.Second {
		t.Errorf("2 MiB below half, intake pauses for %v", r.IntakeAt()-born)
	}
	if r.answer(routing.LinkDown{Neighbour: left}); r.IntakeAt() > born {
		t.Errorf("a neighbour that is gone pauses intake for %v", r.IntakeAt()-born)
	}

	r = newRig()
	for _, count := range []int{actionBurst / 2, actionsPerSecond} {
		r.do(slices.Repeat([]routing.Action{routing.CancelTimer{}}, count)...)
	}
	if r.IntakeAt() != born+time.Second {
		t.Errorf("a second's actions below half, intake pauses for %v", r.IntakeAt()-born)
	}
}

func TestNothingGoesToANeighbourThatWentDown(t *testing.T) {
	r := newRig()
	r.do(chunks(40)...)
	if fault := r.answer(routing.LinkDown{Neighbour: left}, routing.Send{To: left}); !strings.Contains(fault, "not a neighbour") {
		t.Errorf("got %q", fault)
	}
	r.answer(routing.LinkUp{Neighbour: left})
	if r.Flush(born+time.Minute, r); len(r.sent) > 0 {
		t.Errorf("%d messages crossed from one link to the next", len(r.sent))
	}
}

func TestTimerIsNeitherImmediateNorOverflows(t *testing.T) {
	for after, want := range map[time.Duration]time.Duration{0: born + LeastTimer, math.MaxInt64: Never} {
		r := newRig()
		if r.do(routing.SetTimer{After: after}); r.Next() != want {
			t.Errorf("a timer of %v is due at %v", after, r.Next())
		}
	}
}

func TestMembersAreToldAsTheyChange(t *testing.T) {
	type members = []routing.MemberChanged
	r := newRig()
	r.Members(members{{Node: 1, Name: "a"}, {Node: 2, Name: "b"}, {Node: 3, Name: "c"}, {Node: 4, Name: "d"}})
	next := members{{Node: 1, Name: "a"}, {Node: 3, Name: "c", Groups: []string{"g"}}, {Node: 4, Name: "renamed"}, {Node: 5, Name: "e"}}
	if got, want := r.Members(next), []routing.Event{routing.MemberGone{Node: 2}, next[1], next[2], next[3]}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
