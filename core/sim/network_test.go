package sim_test

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

const (
	ms     = time.Millisecond
	second = time.Second
)

func TestTimersAreReplacedAndCancelled(t *testing.T) {
	b := puppets(t, "line:2", sim.Options{})
	b.do(0, routing.SetTimer{Timer: 1, After: second}, routing.SetTimer{Timer: 1, After: 3 * second},
		routing.SetTimer{Timer: 2, After: 2 * second}, routing.CancelTimer{Timer: 2},
		routing.SetTimer{Timer: 3, After: math.MaxInt64}, routing.SetTimer{Timer: 4})
	b.do(1, routing.SetTimer{After: second})
	b.Restart(1)
	b.Advance(time.Minute)
	expectTimes[routing.TimerFired](t, b, 0, ms, 3*second)
	expectTimes[routing.TimerFired](t, b, 1)
}

func TestLinksKeepOrderThroughLossAndJitter(t *testing.T) {
	const count, size = 2000, 100
	b := puppets(t, "line:2", sim.Options{Loss: 0.2, Jitter: 20 * ms})
	for i := range count {
		b.do(0, routing.Send{To: 2, Data: append(make([]byte, size-2), byte(i>>8), byte(i))})
		b.Advance(ms)
	}
	b.Advance(10 * second)
	messages, times := seen[routing.Message](b, 1)
	for i, m := range messages {
		if n := int(m.Data[size-2])<<8 | int(m.Data[size-1]); n != i {
			t.Fatalf("message %d came in place %d", n, i)
		}
	}
	if len(messages) != count || times[count/2] < count/2*ms+200*ms {
		t.Errorf("%d messages came, the middle one at %s", len(messages), times[count/2])
	}
	if ratio := float64(b.Bytes()) / (count * (size + 8)); math.Abs(ratio-1/0.8) > 0.05 {
		t.Errorf("a loss of 20%% multiplied the bytes by %.2f, want 1.25", ratio)
	}
}

func TestJitterVariesOrderAcrossLinks(t *testing.T) {
	firsts := map[routing.NodeID]bool{}
	for seed := range uint64(20) {
		b := puppets(t, "line:3", sim.Options{Seed: seed, Jitter: ms})
		b.do(0, routing.Send{To: 2})
		b.do(2, routing.Send{To: 2})
		b.Advance(second)
		messages, _ := seen[routing.Message](b, 1)
		firsts[messages[0].From] = true
	}
	if len(firsts) != 2 {
		t.Errorf("only %v ever came first", firsts)
	}
}

func TestMessagesInFlightGoWithTheirLink(t *testing.T) {
	b := puppets(t, "line:2", sim.Options{})
	b.do(0, routing.Send{To: 2})
	b.Advance(ms)
	b.Cut(0, 1)
	b.Join(1, 0)
	b.do(0, routing.Send{To: 2})
	b.Advance(second)
	expectTimes[routing.Message](t, b, 1, ms+sim.DefaultDelay)
	expectTimes[routing.LinkDown](t, b, 1, ms)
	expectTimes[routing.LinkUp](t, b, 1, 0, ms)
}

func TestDelays(t *testing.T) {
	g := &topology.Graph{
		Nodes: []topology.Node{{ID: "equator", Place: &topology.Place{}}, {ID: "pole", Place: &topology.Place{Latitude: 90}}, {ID: "unplaced"}, {ID: "measured"}},
		Links: []topology.Link{{A: 0, B: 1}, {A: 0, B: 2}, {A: 0, B: 3, RoundTrip: 30 * ms}},
	}
	for _, c := range []struct {
		sim.Options
		want []time.Duration
	}{
		{sim.Options{}, []time.Duration{10 * ms, 10 * ms, 30 * ms}},
		{sim.Options{Delay: ms}, []time.Duration{2 * ms, 2 * ms, 2 * ms}},
		{sim.Options{Geo: true}, []time.Duration{101 * ms, 10 * ms, 30 * ms}}, // 10,008 km
	} {
		b := newBench(t, g, script(nil).definition(), c.Options)
		b.Advance(0)
		ups, _ := seen[routing.LinkUp](b, 0)
		for i, up := range ups {
			if up.Cost.Round(ms) != c.want[i] {
				t.Errorf("with delay %s and geo %t, link %d costs %s, want %s", c.Delay, c.Geo, i, up.Cost, c.want[i])
			}
		}
	}
}

func TestWalk(t *testing.T) {
	route := func(via routing.NodeID, label routing.Label) routing.Action {
		return routing.SetRoute{Destination: 3, Via: via, Label: label}
	}
	label := func(from routing.NodeID, in routing.Label, to routing.NodeID, out routing.Label) routing.Action {
		return routing.SetLabel{From: from, In: in, To: to, Out: out}
	}
	for name, c := range map[string]struct {
		tables  []actions
		outcome sim.Outcome
		hops    []int
	}{
		"no route":          {nil, sim.NoRoute, []int{0}},
		"routes":            {[]actions{{route(2, 0)}, {route(3, 0)}}, sim.Arrived, []int{0, 1, 2}},
		"dead end":          {[]actions{{route(2, 0)}}, sim.Dropped, []int{0, 1}},
		"labels":            {[]actions{{route(2, 5)}, {label(1, 5, 3, 6)}, {label(2, 6, 0, 0)}}, sim.Arrived, []int{0, 1, 2}},
		"label comes off":   {[]actions{{route(2, 5)}, {label(1, 5, 3, 0)}}, sim.Arrived, []int{0, 1, 2}},
		"unknown last":      {[]actions{{route(2, 5)}, {label(1, 5, 3, 6)}}, sim.Arrived, []int{0, 1, 2}},
		"label leads on":    {[]actions{{route(2, 5)}, {label(1, 5, 3, 6)}, {label(2, 6, 2, 7)}}, sim.Arrived, []int{0, 1, 2}},
		"other link's":      {[]actions{{route(2, 5)}, {label(3, 5, 3, 0), route(3, 0)}}, sim.Dropped, []int{0, 1}},
		"wrong node":        {[]actions{{route(2, 5)}, {label(1, 5, 0, 0)}}, sim.Dropped, []int{0, 1}},
		"detour is no loop": {[]actions{{route(2, 5), label(2, 6, 2, 0)}, {label(1, 5, 1, 6), route(3, 0)}}, sim.Arrived, []int{0, 1, 0, 1, 2}},
		"route loop":        {[]actions{{route(2, 0)}, {route(1, 0)}}, sim.Looped, nil},
		"label loop":        {[]actions{{route(2, 5), label(2, 6, 2, 5)}, {label(1, 5, 1, 6)}}, sim.Looped, nil},
	} {
		b := puppets(t, "line:3", sim.Options{})
		for node, table := range c.tables {
			b.do(node, table...)
		}
		if trip := b.Walk(0, 2); trip.Outcome != c.outcome || c.hops != nil && !slices.Equal(trip.Hops, c.hops) || b.Err() != nil {
			t.Errorf("%s: %s by %v, want %s by %v (%v)", name, trip.Outcome, trip.Hops, c.outcome, c.hops, b.Err())
		}
	}
}

func TestHopLimit(t *testing.T) {
	b := puppets(t, "line:257", sim.Options{})
	for node := range 256 {
		b.do(node, routing.SetRoute{Destination: 257, Via: b.ID(node + 1)})
	}
	if far, near := b.Walk(0, 256).Outcome, b.Walk(1, 256).Outcome; far != sim.Dropped || near != sim.Arrived {
		t.Errorf("over 256 hops: %s; over 255: %s", far, near)
	}
}

func TestDemandRepeatsUntilThereIsARoute(t *testing.T) {
	b := newBench(t, generate(t, "line:2"), script(func(_ routing.NodeID, event routing.Event) actions {
		if _, ok := event.(routing.TimerFired); ok {
			return actions{routing.SetRoute{Destination: 2, Via: 2}}
		}
		return nil
	}).definition(), sim.Options{})
	b.do(0, routing.SetTimer{After: 2500 * ms})
	if trip := b.Deliver(0, 1); trip.Outcome != sim.Arrived || trip.Wait != 2500*ms || trip.Delay != sim.DefaultDelay {
		t.Errorf("got %+v", trip)
	}
	expectTimes[routing.Demand](t, b, 0, 0, second, 2*second)

	b.Cut(0, 1)
	if trip := b.Deliver(0, 1); trip.Outcome != sim.NoRoute || trip.Wait != 5*second || len(b.Routes(0)) != 1 {
		t.Errorf("with a route that leads nowhere: %+v, and the table %v", trip, b.Routes(0))
	}
}

func TestUnreachableSilencesDemand(t *testing.T) {
	b := newBench(t, generate(t, "line:2"), script(func(_ routing.NodeID, event routing.Event) actions {
		if d, ok := event.(routing.Demand); ok {
			return actions{routing.Unreachable{Destination: d.Destination, For: 5 * second}}
		}
		return nil
	}).definition(), sim.Options{})
	b.do(0, routing.Unreachable{Destination: 2, For: 7 * second})
	for range 7 {
		if trip := b.Deliver(0, 1); trip.Outcome != sim.NoRoute || trip.Wait != 0 {
			t.Fatalf("got %+v", trip)
		}
		b.Advance(second)
	}
	if trip := b.Deliver(0, 1); trip.Outcome != sim.NoRoute || trip.Wait != 5*second {
		t.Errorf("a packet that was held before the mark: %+v", trip)
	}
	b.do(0, routing.Unreachable{Destination: 2, For: time.Hour}, routing.Unreachable{Destination: 2})
	b.Deliver(0, 1)
	expectTimes[routing.Demand](t, b, 0, 7*second, 12*second)
}

func TestIdleEventsRepeatAndFollowUse(t *testing.T) {
	b := puppets(t, "line:2", sim.Options{})
	b.do(0, routing.SetRoute{Destination: 2, Via: 2, Label: 7, Idle: 10 * second})
	b.do(1, routing.SetLabel{From: 1, In: 7, Idle: 4 * second})
	b.Advance(3 * second)
	b.Deliver(0, 1)
	b.Advance(3 * second)
	b.Walk(0, 1)
	b.Advance(6 * second)
	b.do(1, routing.DropLabel{From: 1, In: 7})
	b.Advance(14 * second)
	// Use is looked for four times in a spell.
	expectTimes[routing.RouteIdle](t, b, 0, 15*second, 25*second)
	expectTimes[routing.LabelIdle](t, b, 1, 8*second, 12*second)
}

func TestRecordsSpreadAndSurviveAStrategyRestart(t *testing.T) {
	b := puppets(t, "line:3", sim.Options{})
	b.do(0, routing.Publish{Data: []byte("hello")})
	b.Advance(second)
	b.log = nil
	b.RestartStrategy(2)
	b.do(2, routing.Forget{Node: 1}, routing.Forget{Node: 2})
	var got []string
	for _, l := range b.log {
		got = append(got, string(rune('0'+l.node))+reflect.TypeOf(l.event).Name())
	}
	if want := []string{"1LinkDown", "2Start", "1LinkUp", "2LinkUp", "2RecordChanged", "2order", "2RecordGone"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if records, _ := seen[routing.RecordChanged](b, 2); records[0].Node != 1 || string(records[0].Data) != "hello" {
		t.Errorf("got %+v", records)
	}
}

func TestMembersAndSettings(t *testing.T) {
	d := script(nil).definition()
	d.Members = true
	d.Settings = []routing.Setting{{Name: "a", Default: routing.Int(1), Max: routing.Int(9)}, {Name: "b", Default: routing.Int(2)}}
	g := &topology.Graph{Nodes: []topology.Node{{ID: "x"}, {ID: "y"}}, Links: []topology.Link{{A: 0, B: 1}}}
	b := newBench(t, g, d, sim.Options{
		IDs:      []routing.NodeID{40, 30},
		Groups:   func(node int) []string { return []string{g.Nodes[node].ID + "s"} },
		Settings: func(node int) routing.Settings { return routing.Settings{"a": routing.Int(5 + node)} },
	})
	if err := b.Configure(1, routing.Settings{"b": routing.Int(3)}); err != nil {
		t.Fatal(err)
	}
	var got []routing.Event
	for _, l := range b.log {
		if _, up := l.event.(routing.LinkUp); up || l.node != 1 {
			continue
		}
		if start, ok := l.event.(routing.Start); ok {
			start.Seed = 0
			l.event = start
		}
		got = append(got, l.event)
	}
	want := []routing.Event{
		routing.Start{Self: 30, Settings: routing.Settings{"a": routing.Int(6), "b": routing.Int(2)}},
		routing.MemberChanged{Node: 30, Name: "y", Groups: []string{"ys"}},
		routing.MemberChanged{Node: 40, Name: "x", Groups: []string{"xs"}},
		routing.SettingsChanged{Settings: routing.Settings{"a": routing.Int(1), "b": routing.Int(3)}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
	if b.Configure(0, routing.Settings{"a": routing.Int(10)}) == nil || b.Configure(0, routing.Settings{"c": routing.Int(1)}) == nil {
		t.Error("bad settings were accepted")
	}
}

func TestBeaconsAndConnect(t *testing.T) {
	g := &topology.Graph{Nodes: []topology.Node{{ID: "a"}, {ID: "b"}, {ID: "c"}, {ID: "d"}, {ID: "e"}}}
	b := newBench(t, g, script(nil).definition(), sim.Options{
		LANs: [][]int{{0, 1}, {3, 4}}, CanDial: func(from, to int) bool { return from == 2 && to == 1 },
	})
	b.do(0, routing.SetBeacon{Data: []byte("a")}, routing.Connect{Node: 3})
	b.do(1, routing.SetBeacon{}, routing.Connect{Node: 3, Endpoint: b.Endpoint(0)})
	b.Advance(6 * second)
	heard, _ := seen[routing.BeaconHeard](b, 1)
	if len(heard) != 2 || heard[0].Node != 1 || string(heard[0].Data) != "a" || b.Neighbours(0) != nil {
		t.Fatalf("heard %+v, and linked to %v", heard, b.Neighbours(0))
	}
	if got := b.Neighbours(3); !slices.Equal(got, []int{4}) {
		t.Errorf("a node whose strategy sets no beacon has the neighbours %v", got)
	}
	b.do(1, routing.Connect{Endpoint: heard[0].Endpoint})
	b.do(2, routing.Connect{Node: 2})
	b.Advance(second)
	b.log = nil
	b.Advance(6 * second)
	expectTimes[routing.BeaconHeard](t, b, 1)
	if got := b.Neighbours(1); !slices.Equal(got, []int{0, 2}) {
		t.Errorf("after Connect the neighbours are %v", got)
	}
}

type closing struct {
	scripted
	open *int
}

func (c *closing) Close() error {
	*c.open--
	return nil
}

func TestStrategiesAreClosed(t *testing.T) {
	open := 0
	b := newBench(t, generate(t, "line:3"), routing.Definition{Name: "closing", New: func() routing.Strategy {
		open++
		return &closing{open: &open}
	}}, sim.Options{})
	b.RestartStrategy(0)
	b.Restart(1)
	if b.Stop(2); open != 2 {
		t.Errorf("%d strategies are open on two running nodes", open)
	}
	b.Close()
	if b.Start(2); open != 0 || !errors.Is(b.Settle(), sim.ErrClosed) {
		t.Errorf("after Close %d strategies are open, and the error is %v", open, b.Err())
	}
}

func TestBadInput(t *testing.T) {
	d, two := script(nil).definition(), generate(t, "line:2")
	for want, o := range map[string]sim.Options{
		"delay": {Delay: -1}, "jitter": {Jitter: time.Hour}, "loss": {Loss: math.NaN()}, "not 1": {Loss: 1}, "pairs": {Pairs: -1},
		"1 ids": {IDs: []routing.NodeID{1}}, "taken": {IDs: []routing.NodeID{1, 1}}, "LAN": {LANs: [][]int{{2}}},
	} {
		if _, err := sim.New(two, d, o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for _, g := range []*topology.Graph{nil, {}, {Nodes: two.Nodes, Links: []topology.Link{{A: 0, B: 2}}}, {Nodes: two.Nodes, Links: slices.Repeat(two.Links, 2)}} {
		if _, err := sim.New(g, d, sim.Options{}); err == nil {
			t.Errorf("%+v was accepted", g)
		}
	}
	if _, err := sim.Run(t.Context(), two, d, "quake", sim.Options{}); err == nil || !strings.Contains(err.Error(), "partition") {
		t.Errorf("an unknown scenario gave %v", err)
	}
}
