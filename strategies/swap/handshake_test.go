package swap

import (
	"math"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

// goodOffer suits both its origin and a bench node with neighbours near 0.1.
func goodOffer(nonce uint32) *request {
	return &request{ticket: ticket{99, nonce}, location: at(0.125), neighbours: []location{at(0.51)}}
}

func TestEnergyIsTheLogSumOfRingDistances(t *testing.T) {
	if got := energy(at(0.125), at(0.125), []location{at(0.25), at(0.875), at(0.625)}); got != -3-2-1 {
		t.Errorf("energy %v", got)
	}
	if got := gain(at(0.125), at(0.25), []location{at(0.25)}); got != 0 {
		t.Errorf("swapping with the only neighbour gains %v", got)
	}
}

func TestRequestWalksSixHopsAtRandomButNeverBack(t *testing.T) {
	b, went := newBench(t, nil, 0.1, 0.2, 0.3), map[routing.NodeID]int{}
	if m, _ := said[*request](b.fire(swapTimer)); m.hops+1 != 6 || m.location != at(0.5) || len(m.neighbours) != 3 {
		t.Errorf("asked %+v", m)
	}
	for nonce := range uint32(100) {
		m, to := said[*request](b.hear(2, &request{ticket: ticket{99, nonce}, hops: 3}))
		if went[to]++; m.hops != 2 {
			t.Fatalf("passed on %+v", m)
		}
	}
	if went[1] < 30 || went[2] > 0 || went[3] < 30 {
		t.Errorf("requests from 2 went to %v", went)
	}
}

func TestLaterRequestsHeadForTheIdealLocation(t *testing.T) {
	b := newBench(t, nil, 0.1, 0.11, 0.12, 0.8)
	want[*request](b.hear(1, &request{ticket: someTicket, hops: 3, aimed: true, ideal: at(0.7)}), 4)
	aimed := 0
	for i := range randomRounds*(roundBase+4) + 20 {
		if m, _ := said[*request](b.fire(swapTimer)); m.aimed {
			if aimed++; i < randomRounds*(roundBase+4) || gain(b.location, m.ideal, m.neighbours) < 0 {
				t.Errorf("request %d aims at %s", i, m.ideal)
			}
		}
	}
	if aimed != 10 {
		t.Errorf("%d of the last 20 requests were aimed", aimed)
	}
}

func TestRepliesFollowTheFlowTableUntilItExpires(t *testing.T) {
	b := newBench(t, nil, 0.1, 0.2, 0.3)
	b.hear(1, &request{ticket: someTicket, hops: 5})
	b.hear(2, &request{ticket: someTicket, hops: 2}) // the walk crosses itself
	want[*response](b.hear(3, &response{someTicket, 9, 0}), 1)
	want[*confirmation](b.hear(1, &confirmation{someTicket, 9, true}), 3)
	b.clock += flowLife
	want[*response](b.hear(3, &response{someTicket, 9, 0}), routing.Nobody)
}

func TestPartnerMovesAndResendsUntilConfirmed(t *testing.T) {
	b := newBench(t, nil, 0.1, 0.15)
	if m := want[*response](b.hear(2, goodOffer(1)), 2); m.location != at(0.5) || want[*hello](b, 1).location != at(0.125) {
		t.Errorf("responded %+v", m)
	}
	want[*response](b.fire(resendTimer), 2)
	b.hear(2, &confirmation{ticket{99, 1}, 9, true})
	want[*response](b.fire(resendTimer), routing.Nobody)
	b.wantAt(0.125)
}

func TestOriginMovesOnceAndConfirmsEachTime(t *testing.T) {
	b := newBench(t, nil, 0.1)
	asked := want[*request](b.fire(swapTimer), 1)
	for range 2 {
		if !want[*confirmation](b.hear(1, &response{asked.ticket, 9, at(0.125)}), 1).taken {
			t.Error("refused")
		}
		b.wantAt(0.125)
	}
}

func TestOverlappingSwapsAreRefusedAndUndone(t *testing.T) {
	b := newBench(t, nil, 0.1)
	asked := want[*request](b.fire(swapTimer), 1)
	b.hear(1, goodOffer(1))
	better := goodOffer(2)
	better.location, better.neighbours = at(0.101), []location{at(0.126)}
	want[*response](b.hear(1, better), routing.Nobody)
	late := &response{asked.ticket, 9, at(0.3)}
	if want[*confirmation](b.hear(1, late), 1).taken {
		t.Error("gave one location away twice")
	}
	b.hear(1, &confirmation{ticket{99, 1}, 9, false}).wantAt(0.5)
	if want[*confirmation](b.hear(1, late), 1).taken {
		t.Error("took back a refusal, on which the partner may have acted")
	}
}

func TestLostConfirmationLeavesAFreshLocation(t *testing.T) {
	b := newBench(t, nil, 0.1).hear(1, goodOffer(1))
	for range maxResponses {
		b.fire(resendTimer)
	}
	if b.location == at(0.5) || b.location == at(0.125) || want[*hello](b, 1).location != b.location {
		t.Errorf("at %s, which the origin may hold", b.location)
	}
}

func TestLocationSharedWithANeighbourIsGivenUp(t *testing.T) {
	b := newBench(t, nil, 0.5)
	if b.fire(swapTimer).wantAt(0.5); b.fire(swapTimer).location == at(0.5) {
		t.Error("still a twin")
	}
}

func TestTheTwoRules(t *testing.T) {
	b := newBench(t, nil)
	for _, c := range []struct{ ours, theirs, sandberg, mutual float64 }{
		{1, 1, 1, 1}, {3, -1, 1, 0}, {1, -3, 0.25, 0}, {-0.5, -0.5, 0.5, 0}, {2, -2, 0, 0},
	} {
		for rule, odds := range map[routing.Text]float64{ruleSandberg: c.sandberg, ruleMutual: c.mutual} {
			b.handle(routing.SettingsChanged{Settings: withDefaults(routing.Settings{"rule": rule})})
			accepted := 0.0
			for range 10000 {
				if b.accepts(c.ours, c.theirs) {
					accepted++
				}
			}
			if math.Abs(accepted/10000-odds) > 0.03 {
				t.Errorf("%s accepts gains of %v and %v with odds %v, want %v", rule, c.ours, c.theirs, accepted/10000, odds)
			}
		}
	}
}

func TestSwappingSlowsDownUntilALinkChanges(t *testing.T) {
	b := newBench(t, nil, 0.1, 0.2)
	for range 10 * (roundBase + 2) {
		b.fire(swapTimer)
	}
	if b.swapper.interval != restInterval {
		t.Errorf("with nothing to gain, it asks each %s", b.swapper.interval)
	}
	if b.handle(routing.LinkDown{Neighbour: 2}); b.swapper.due > 2*b.settings.interval {
		t.Errorf("after a change, it next asks in %s", b.swapper.due)
	}
}
