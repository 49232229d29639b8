package swap

import (
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
)

func probeFor(share float64) *probe {
	return &probe{ticket: someTicket, purpose: findPath, target: 99, depth: 1, steps: 100, sighting: sighting{true, at(share), 5000}}
}

func advert(id routing.NodeID, share float64) *probe {
	return &probe{ticket: ticket{id, uint32(share * 1000)}, purpose: advertise, target: id, depth: 1, sighting: sighting{true, at(share), 0}}
}

func TestProbeGoesGreedilyAndThenBacktracks(t *testing.T) {
	b := newBench(t, nil, 0.3, 0.6, 0.95, 0.2)
	p := want[*probe](b.hear(1, probeFor(0.01)), 3) // the ring wraps
	if p.strayed || p.depth != 2 {
		t.Errorf("the first step is %+v", p)
	}
	for _, step := range [][2]routing.NodeID{{3, 4}, {4, 2}} {
		if p = want[*probe](b.hear(step[0], &backtrack{*p}), step[1]); !p.strayed {
			t.Error("a second try counts as greedy")
		}
	}
	if m := want[*backtrack](b.hear(2, &backtrack{*p}), 1); m.cut {
		t.Error("a full search counts as cut short")
	}
}

func TestAStepAwayFromTheAimIsNotGreedy(t *testing.T) {
	if !want[*probe](newBench(t, nil, 0.1, 0.8).hear(1, probeFor(0.51)), 2).strayed {
		t.Error("it counts as greedy")
	}
}

func TestProbeVisitsANodeOnce(t *testing.T) {
	b := newBench(t, nil, 0.1, 0.2, 0.3).hear(1, probeFor(0.2))
	want[*backtrack](b.hear(3, probeFor(0.2)), 3)
	want[*backtrack](b.hear(2, &backtrack{*probeFor(0.2)}), 1)
}

func TestProbeGoesOnWhenItsLinkFails(t *testing.T) {
	b := newBench(t, nil, 0.1, 0.2, 0.3).hear(1, probeFor(0.2))
	if !want[*probe](b.handle(routing.LinkDown{Neighbour: 2}), 3).cut {
		t.Error("a miss would now count as final")
	}
}

func TestANewerEntryTurnsAProbe(t *testing.T) {
	b := newBench(t, nil, 0.1, 0.2, 0.8).hear(1, advert(99, 0.75))
	want[*probe](b.hear(1, probeFor(0.2)), 3)
}

func TestDemandLooksUpThenProbesThenPins(t *testing.T) {
	b := newBench(t, nil, 0.1)
	lookup := want[*probe](b.handle(routing.Demand{Destination: 99}), 1)
	search := want[*probe](b.hear(1, &found{ticket: lookup.ticket, sighting: someSighting}), 1)
	if lookup.aim() != keyOf(99) || search.aim() != someSighting.location {
		t.Errorf("aimed at %s and then %s", lookup.aim(), search.aim())
	}
	way := sketch{}.with(99, nil).with(1, nil)
	m := want[*pin](b.hear(1, &found{ticket: search.ticket, sighting: someSighting, sketch: way}), 1)
	b.hear(1, &note{m.label, circuit.Ready})
	if !slices.Equal(m.ahead, []routing.NodeID{99}) || !b.did(routing.SetRoute{Destination: 99, Via: 1, Label: m.label, Idle: time.Minute}) {
		t.Errorf("pinned %+v, and did %+v", m, b.actions)
	}
	if got := b.report().Shares[0]; got != (routing.Share{Name: "greedy_delivery", Part: 1, Whole: 1}) {
		t.Errorf("reports %+v", got)
	}
}

func TestMissAddsABlackhole(t *testing.T) {
	b := newBench(t, nil, 0.1)
	lookup := want[*probe](b.handle(routing.Demand{Destination: 99}), 1)
	if !b.hear(1, &backtrack{*lookup}).did(routing.Unreachable{Destination: 99, For: circuit.FirstMark}) {
		t.Errorf("did %+v", b.actions)
	}
}

func TestOnlyACutOrLostProbeIsFollowedByAFlood(t *testing.T) {
	b := newBench(t, nil, 0.1)
	lookup := want[*probe](b.handle(routing.Demand{Destination: 99}), 1)
	lookup.cut = true
	afterCut := want[*probe](b.hear(1, &backtrack{*lookup}), 1)
	afterLoss := want[*probe](b.handle(routing.Demand{Destination: 98}).fire(searchTimers+98), 1)
	if afterCut.purpose != floodPath || afterLoss.purpose != floodPath {
		t.Errorf("sent %+v and %+v", afterCut, afterLoss)
	}
	if got := b.report().Shares; got[0].Part != 0 || got[0].Whole != 2 || got[1].Part != 2 {
		t.Errorf("reports %+v", got)
	}
}

func TestShortcutsAlongTheFoundPath(t *testing.T) {
	fringe := map[routing.NodeID][]*link{1: {linkTo(4)}, 4: {linkTo(20)}, 9: {linkTo(20)}}
	var s sketch
	for id := routing.NodeID(9); id > 0; id-- {
		s = s.with(id, fringe[id])
	}
	if got := s.shortest(1, 9); !slices.Equal(got, []routing.NodeID{4, 20, 9}) {
		t.Errorf("the path is %v", got)
	}
}

func TestStoredEntriesPersistAndCachedOnesTimeOut(t *testing.T) {
	b := newBench(t, nil, 0.1)
	b.location = keyOf(98)
	b.hear(1, &hello{location: keyOf(99)}).hear(1, advert(98, 0.25)).hear(1, advert(99, 0.75))
	if rows := b.dhtTable().Rows; len(rows) != 2 || rows[0][2] != "stored" || rows[1][2] != "cached" {
		t.Fatalf("the DHT holds %v", rows)
	}
	if !b.dht.get(time.Hour, 98).known || b.dht.get(time.Minute, 99).known {
		t.Error("the wrong entry timed out")
	}
}

func TestFullStoreEvictsTheOldest(t *testing.T) {
	b := newBench(t, routing.Settings{"store_size": routing.Int(8)}, 0.1).hear(1, &hello{relay: true})
	for id := routing.NodeID(100); id < 200; id++ {
		b.clock += time.Second
		b.hear(1, advert(id, 0.25))
	}
	if len(b.dht.stored) != 8 || !b.dht.get(b.clock, 192).known {
		t.Errorf("stored %v", b.dht.stored)
	}
}

func TestRelayPassesEntriesOnAndKeepsNone(t *testing.T) {
	b := newBench(t, nil, 0.1, 0.2).hear(1, advert(98, 0.25))
	if !want[*hello](b.handle(routing.SettingsChanged{Settings: withDefaults(routing.Settings{"relay": routing.Bool(true)})}), 1).relay {
		t.Error("its neighbours are not told")
	}
	m := advert(99, 0.25)
	m.steps = 5
	if want[*probe](b.hear(1, m), 2); len(b.dhtTable().Rows) > 0 {
		t.Errorf("it holds %v", b.dhtTable().Rows)
	}
}

func TestALyingNeighbourFillsOnlyItsShare(t *testing.T) {
	b := newBench(t, nil, 0.1, 0.2)
	for i := range routing.NodeID(maxVisits/2 + 1000) {
		if b.hear(1, advert(1000+i, 0.25)); i < maxFlows {
			b.hear(1, &request{ticket: ticket{1000 + i, 1}, hops: 1})
		}
	}
	if b.visits.Len(0) > maxVisits/2 || b.swapper.flows.Len(0) > maxFlows/2 || b.dht.cached.Len(0) > maxCached/2 || len(b.dht.stored) > b.dht.size {
		t.Errorf("%d visits, %d flows, %d cached and %d stored", b.visits.Len(0), b.swapper.flows.Len(0), b.dht.cached.Len(0), len(b.dht.stored))
	}
	want[*probe](b.hear(2, probeFor(0.1)), 1)
}
