package peis

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

type id = routing.NodeID

// bench holds one node, whose neighbours the test plays.
type bench struct {
	*node
	t      *testing.T
	table  map[id]id
	sent   map[id][]message
	timers map[routing.Timer]time.Duration
}

func newBench(t *testing.T, self id, neighbours ...id) *bench {
	b := &bench{node: &node{}, t: t, table: map[id]id{}, sent: map[id][]message{}, timers: map[routing.Timer]time.Duration{}}
	b.event(routing.Start{Self: self, Settings: Definition().Defaults()})
	for _, neighbour := range neighbours {
		b.event(routing.LinkUp{Neighbour: neighbour, Cost: time.Millisecond})
	}
	b.flush()
	return b
}

func (b *bench) event(event routing.Event) {
	for _, action := range b.Handle(b.now, event) {
		switch a := action.(type) {
		case routing.SetRoute:
			b.table[a.Destination] = a.Via
		case routing.DropRoute:
			delete(b.table, a.Destination)
		case routing.SetTimer:
			b.timers[a.Timer] = a.After
		case routing.Send:
			m, ok := decode(a.Data, b.self, nil)
			if !ok {
				b.t.Fatalf("the node sent a malformed message: %v", a.Data)
			}
			b.sent[a.To] = append(b.sent[a.To], m)
		}
	}
}

// flush fires the timer of triggered updates, and takes all that was sent.
func (b *bench) flush() map[id][]message {
	if _, pending := b.timers[sendTimer]; pending {
		delete(b.timers, sendTimer)
		b.event(routing.TimerFired{Timer: sendTimer})
	}
	sent := b.sent
	b.sent = map[id][]message{}
	return sent
}

func (b *bench) tick() {
	b.now += b.period
	b.event(routing.TimerFired{Timer: periodTimer})
}

func (b *bench) tell(from id, k kind, entries ...entry) {
	b.event(routing.Message{From: from, Data: message{kind: k, entries: entries}.encode()})
}

// page sends a page from neighbour 2.
func (b *bench) page(round uint32, page, pages uint8, entries ...entry) {
	b.event(routing.Message{From: 2, Data: message{kind: kindPage, round: round, page: page, pages: pages, entries: entries}.encode()})
}

func (b *bench) wantTable(want map[id]id) {
	b.t.Helper()
	if !maps.Equal(b.table, want) {
		b.t.Fatalf("routes %v, want %v", b.table, want)
	}
}

func (b *bench) wantSent(to id, k kind, want ...entry) {
	b.t.Helper()
	var got []entry
	for _, m := range b.flush()[to] {
		if m.kind == k {
			got = append(got, m.entries...)
		}
	}
	if !slices.Equal(got, want) {
		b.t.Fatalf("%d got %v of kind %d, want %v", to, got, k, want)
	}
}

func hosts(first id, count int) (entries []entry) {
	for i := range id(count) {
		entries = append(entries, entry{host: first + i, hops: 1})
	}
	return entries
}

func TestConnectionTablesMergeIntoTheShortest(t *testing.T) {
	b := newBench(t, 1, 2, 3)
	b.page(1, 0, 1, entry{7, 0, 4, 0}, entry{8, 0, 1, 0}, entry{9, 0, 2, 0})
	b.tell(3, kindUpdate, entry{7, 0, 3, 0}, entry{8, 0, 2, 0}, entry{9, 0, 2, 0})
	b.wantTable(map[id]id{7: 3, 8: 2, 9: 2})
}

func TestHostMissingFromATableMovesOrIsOutdated(t *testing.T) {
	b := newBench(t, 1, 2, 3)
	b.page(1, 0, 1, entry{2, 0, 0, 0}, entry{7, 0, 1, 0}, entry{8, 0, 1, 0})
	b.tell(3, kindUpdate, entry{7, 0, 1, 0})
	b.flush()
	b.page(2, 0, 1, entry{2, 0, 0, 0})
	b.wantTable(map[id]id{2: 2, 7: 3})
	b.wantSent(3, kindUpdate, entry{8, 0, outdated, 0})
}

func TestANeighbourThatTakesNoDigestGetsTheTableEachPeriodInPagesOf200(t *testing.T) {
	for total, want := range map[int][]int{200: {200}, 201: {200, 1}, 450: {200, 200, 50}} {
		b := newBench(t, 1, 2, 3)
		b.tell(2, kindUpdate, hosts(10, total-1)...)
		b.flush()
		b.tick()
		var sizes []int
		for i, m := range b.flush()[3] {
			if m.kind != kindPage || int(m.page) != i || int(m.pages) != len(want) {
				t.Fatalf("%d hosts: message %d is of kind %d, page %d of %d", total, i, m.kind, m.page, m.pages)
			}
			sizes = append(sizes, len(m.entries))
		}
		if !slices.Equal(sizes, want) || b.timers[periodTimer] != 10*time.Second {
			t.Errorf("%d hosts: pages of %v, want %v; next in %s", total, sizes, want, b.timers[periodTimer])
		}
	}
}

func TestPagesApplyOnlyWhenComplete(t *testing.T) {
	b := newBench(t, 1, 2)
	b.page(1, 2, 3, entry{9, 0, 1, 0})
	b.page(1, 0, 3, entry{7, 0, 1, 0})
	b.page(1, 0, 3, entry{7, 0, 1, 0})
	b.wantTable(nil)
	b.page(1, 1, 3, entry{8, 0, 1, 0})
	b.wantTable(map[id]id{7: 2, 8: 2, 9: 2})
}

func TestPagesOfDifferentRoundsCountsOrLinksDoNotMix(t *testing.T) {
	b := newBench(t, 1, 2)
	b.page(1, 0, 2, entry{5, 0, 1, 0})
	b.page(2, 1, 2, entry{6, 0, 1, 0})
	b.page(2, 0, 3, entry{7, 0, 1, 0})
	b.page(2, 1, 3, entry{7, 0, 1, 0})
	b.event(routing.LinkDown{Neighbour: 2})
	b.event(routing.LinkUp{Neighbour: 2, Cost: time.Millisecond})
	b.page(2, 2, 3, entry{8, 0, 1, 0})
	b.wantTable(nil)
}

func TestOutdatedRouteAgesFrom250AndIsDeletedAt253(t *testing.T) {
	b := newBench(t, 1, 2)
	b.tell(2, kindUpdate, entry{7, 4, 1, 0})
	b.event(routing.LinkDown{Neighbour: 2})
	for _, hops := range []string{"250", "251", "252"} {
		b.wantTable(nil)
		if rows := b.report().Tables[0].Rows; len(rows) != 2 || !slices.Equal(rows[1], []string{"{node:7}", "outdated", hops, "4"}) {
			t.Fatalf("global table %v, want host 7 at %s hops", rows, hops)
		}
		b.tick()
	}
	if rows := b.report().Tables[0].Rows; len(rows) != 1 {
		t.Fatalf("global table %v, want this node alone", rows)
	}
}

func TestRoutesReachUpTo249Hops(t *testing.T) {
	b := newBench(t, 1, 2)
	b.tell(2, kindUpdate, entry{7, 0, 248, 0}, entry{8, 0, 249, 0})
	b.wantTable(map[id]id{7: 2})
}

func TestLongerRouteNeedsANewerNumberWhichTheStarvedNodeRequests(t *testing.T) {
	b := newBench(t, 1, 2, 3)
	b.tell(2, kindUpdate, entry{7, 4, 1, 0})
	b.tell(3, kindUpdate, entry{7, 4, 2, 0})
	b.event(routing.LinkDown{Neighbour: 2})
	b.wantTable(nil)
	b.wantSent(3, kindRequest, entry{7, 5, 0, 0})
	b.tick()
	b.wantSent(3, kindRequest, entry{7, 5, 0, 0})
	b.tell(3, kindUpdate, entry{7, 5, 2, 0})
	b.wantTable(map[id]id{7: 3})
}

func TestUnansweredRequestEndsWithTheOutdatedRoute(t *testing.T) {
	b := newBench(t, 1, 2)
	b.tell(2, kindUpdate, entry{7, 4, 1, 0})
	b.tell(2, kindUpdate, entry{7, 2, 1, 0})
	for range deleted - outdated {
		b.wantTable(nil)
		b.tick()
	}
	b.wantTable(map[id]id{7: 2})
}

func TestNewerNumberDoesNotDisplaceAShorterRoute(t *testing.T) {
	b := newBench(t, 1, 2, 3)
	b.tell(2, kindUpdate, entry{7, 4, 1, 0})
	b.tell(3, kindUpdate, entry{7, 5, 6, 0})
	b.wantTable(map[id]id{7: 2})
}

func TestRequestGoesOnOnceAndFollowsTheRoute(t *testing.T) {
	b := newBench(t, 1, 2, 3, 4)
	b.tell(2, kindUpdate, entry{7, 4, 1, 0})
	b.tell(3, kindUpdate, entry{7, 4, 1, 0})
	b.tell(4, kindRequest, entry{7, 4, 0, 0}, entry{7, 5, 0, 0}, entry{7, 5, 0, 0})
	b.wantSent(2, kindRequest, entry{7, 5, 0, 0})
	b.event(routing.LinkDown{Neighbour: 2})
	b.wantSent(3, kindRequest, entry{7, 5, 0, 0})
	b.tell(3, kindUpdate, entry{7, 5, 1, 0})
	b.wantSent(4, kindUpdate, entry{7, 5, 2, 0})
}

func TestHostRaisesItsNumberOnlyOnRequest(t *testing.T) {
	b := newBench(t, 1, 2)
	b.tell(2, kindUpdate, entry{1, 90, 3, 0}) // as from a clone
	b.wantSent(2, kindUpdate)
	b.tell(2, kindRequest, entry{1, 41, 0, 0})
	b.wantSent(2, kindUpdate, entry{1, 41, 0, 0})
}

func TestSequenceNumbersWrap(t *testing.T) {
	b := newBench(t, 1, 2)
	b.tell(2, kindUpdate, entry{7, 1<<32 - 1, 1, 0})
	b.tell(2, kindUpdate, entry{7, 0, 5, 0})
	b.wantTable(map[id]id{7: 2})
}

func TestTriggeredUpdatesAreBatched(t *testing.T) {
	b := newBench(t, 1, 2, 3)
	b.now = time.Second
	b.tell(2, kindUpdate, entry{7, 0, 5, 0})
	if after := b.timers[sendTimer]; after != gather {
		t.Fatalf("the first update waits %s", after)
	}
	b.flush()
	b.tell(2, kindUpdate, entry{7, 0, 4, 0})
	b.tell(2, kindUpdate, entry{7, 0, 3, 0})
	if after := b.timers[sendTimer]; after != b.batch {
		t.Fatalf("the second update waits %s", after)
	}
	b.wantSent(3, kindUpdate, entry{7, 0, 4, 0})
}

func TestSettingsApplyLive(t *testing.T) {
	b := newBench(t, 1, 2)
	b.event(routing.SettingsChanged{Settings: with(routing.Settings{
		"period": routing.Duration(time.Minute), "batch": routing.Duration(time.Second / 4), "dial_delay": routing.Duration(time.Second / 2),
	})})
	b.tell(2, kindUpdate, entry{2, 0, 0, 0})
	b.event(routing.BeaconHeard{Node: 9, Data: encodeBeacon(9)})
	want := map[routing.Timer]time.Duration{periodTimer: time.Minute, sendTimer: time.Second / 4, dialTimer: time.Second / 2}
	if !maps.Equal(b.timers, want) {
		t.Fatalf("timers %v, want %v", b.timers, want)
	}
}

func TestLyingNeighbourCannotGrowStateWithoutBound(t *testing.T) {
	b := newBench(t, 1, 2)
	for round := range id(3) {
		b.tell(2, kindUpdate, hosts(1<<31+round*maxHosts, maxHosts/2)...)
	}
	for i := range id(2 * maxSightings) {
		b.event(routing.BeaconHeard{Node: 10 + i, Data: encodeBeacon(10)})
	}
	if len(b.routes) != maxHosts || b.refused == 0 || len(b.lan) != maxSightings {
		t.Fatalf("%d hosts, %d refused, %d sightings", len(b.routes), b.refused, len(b.lan))
	}
	if report := b.report(); len(fmt.Sprint(report)) > routing.MaxReport || report.Tables[0].Title != "global table (first 4096 of 16384)" {
		t.Fatalf("the report has %d bytes, under %q", len(fmt.Sprint(report)), report.Tables[0].Title)
	}
	for round := range uint32(4) {
		b.tick()
		b.page(round, 0, 1, entry{2, 0, 0, 0})
	}
	if b.wantTable(map[id]id{2: 2}); len(b.slots) != 2 || len(b.routes) != maxHosts || len(b.lan) != 0 {
		t.Fatalf("%d hosts in %d slots, and %d sightings remain", len(b.slots), len(b.routes), len(b.lan))
	}
}

func TestReportShowsBothKindsOfTableAndTheCluster(t *testing.T) {
	b := newBench(t, 5, 2)
	b.page(1, 0, 1, entry{7, 9, 1, 0}, entry{2, 3, 0, 0})
	report := b.Handle(0, routing.Inspect{})[0].(routing.Report)
	want := "[{global table [host connection hops sequence] [[{node:2} {node:2} 1 3] [{node:5} {node:5} 0 0] [{node:7} {node:2} 2 9]]} " +
		"{connection to {node:2} [host hops sequence] [[{node:2} 0 3] [{node:7} 1 9]]}]"
	if got := fmt.Sprint(report.Tables); got != want || report.Facts[0] != (routing.Fact{Name: "cluster id", Value: "{node:2}"}) {
		t.Fatalf("report %v", report)
	}
}
