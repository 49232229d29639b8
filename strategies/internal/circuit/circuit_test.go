package circuit_test

import (
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
)

type closing struct {
	leg circuit.Leg
	why circuit.Reason
}

type recorder struct {
	actions []routing.Action
	closes  []closing
}

func (r *recorder) Emit(a routing.Action)            { r.actions = append(r.actions, a) }
func (*recorder) SendNote(circuit.Leg, circuit.Note) {}
func (*recorder) Connected(routing.NodeID)           {}
func (*recorder) Lost(routing.NodeID)                {}

func (*recorder) Review(routing.NodeID, circuit.Path) bool { return false }

func (r *recorder) SendClose(l circuit.Leg, why circuit.Reason) {
	r.closes = append(r.closes, closing{l, why})
}

func TestDrawSkipsZeroAndNumbersInUse(t *testing.T) {
	table := circuit.New(5, 1<<32-1, &recorder{})
	table.Relay(circuit.Leg{Neighbour: 1, Label: 9}, table.Leg(9, 1), time.Minute)
	if got := table.Draw(); got != 2 {
		t.Errorf("drew %d after the wrap, with 1 in use", got)
	}
}

func TestOneNeighbourCausesHalfTheCircuitsAtMost(t *testing.T) {
	r := &recorder{}
	table := circuit.New(5, 0, r)
	table.SetLimit(6)
	relay := func(from routing.NodeID, label routing.Label) bool {
		return table.Relay(circuit.Leg{Neighbour: from, Label: label}, table.Leg(9, table.Draw()), time.Minute)
	}
	got := []bool{relay(1, 1), relay(1, 2), relay(1, 3), relay(1, 4), relay(2, 1), relay(2, 2), relay(2, 3), relay(3, 1)}
	if want := []bool{true, true, true, false, true, true, true, false}; !slices.Equal(got, want) {
		t.Errorf("accepted %v, want %v", got, want)
	}
	if len(r.closes) != 4 || r.closes[0].why != circuit.Denied {
		t.Errorf("two refusals sent %v", r.closes)
	}
}

func TestRelayHangsUpOnlyAfterACommonSilence(t *testing.T) {
	table := circuit.New(5, 0, &recorder{})
	a, b := circuit.Leg{Neighbour: 1, Label: 9}, table.Leg(9, table.Draw())
	table.Relay(a, b, 10*time.Second)
	table.LabelIdle(30*time.Second, a)
	table.LabelIdle(60*time.Second, a)
	if table.LabelIdle(85*time.Second, b); !table.Has(a) {
		t.Fatal("hung up, though the first direction may have been in use for 25 s")
	}
	if table.LabelIdle(90*time.Second, a); table.Has(a) || table.Has(b) {
		t.Error("both directions were silent for 25 s, and the circuit stays")
	}
}

func TestLinkDownNeverMovesARouteToThatLink(t *testing.T) {
	r := &recorder{}
	table := circuit.New(5, 0, r)
	for i, via := range []routing.NodeID{1, 1, 2} {
		table.Accept(circuit.Leg{Neighbour: via, Label: routing.Label(i + 1)}, circuit.Terms{Peer: 9, Rank: uint64(i), Idle: time.Minute}, 0)
	}
	r.actions = nil
	table.LinkDown(1)
	r.actions = slices.DeleteFunc(r.actions, func(a routing.Action) bool {
		_, ok := a.(routing.SetRoute)
		return !ok
	})
	if want := (routing.SetRoute{Destination: 9, Via: 2, Label: 3, Idle: time.Minute}); !slices.Equal(r.actions, []routing.Action{want}) {
		t.Errorf("set %v, want %v", r.actions, want)
	}
}

func TestMarksStartShortAndGrow(t *testing.T) {
	r := &recorder{}
	misses := circuit.NewMisses(r.Emit)
	misses.Longest = time.Second
	for range 5 {
		misses.Add(0, 9)
	}
	misses.Lift(0)
	misses.Add(0, 9)
	var got []int64
	for _, a := range r.actions {
		got = append(got, a.(routing.Unreachable).For.Milliseconds())
	}
	if want := []int64{200, 400, 800, 1000, 1000, 0, 200}; !slices.Equal(got, want) {
		t.Errorf("marks of %v ms, want %v", got, want)
	}
}
