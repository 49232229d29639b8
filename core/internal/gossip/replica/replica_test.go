package replica

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

func TestAnyHistoryEndsInAgreement(t *testing.T) {
	for seed := range uint64(60) {
		m := newMesh(t, seed)
		last := map[routing.NodeID]string{}
		for id := range routing.NodeID(6) {
			last[m.add(id+1).id] = "first"
		}
		for range crowd - 1 { // leaves make a host crowded, or not, as its other links come and go
			if leaf := routing.NodeID(len(m.hosts) + 1); seed%4 == 0 {
				join(m.hosts[0], m.add(leaf))
			}
		}
		for i := range 120 {
			a, b := m.hosts[m.dice.IntN(6)], m.hosts[m.dice.IntN(6)]
			switch roll := m.dice.IntN(8); {
			case roll < 2 && a != b:
				join(a, b)
			case roll == 2:
				cut(a, b)
			case roll == 3:
				a.apply(a.Forget(b.id))
			case roll == 4:
				a.Next(b.id) // lost
			case roll == 5:
				m.restart(a)
				fallthrough
			default:
				last[a.id] = fmt.Sprint(i)
				m.publish(a, last[a.id])
			}
			for range m.dice.IntN(4) {
				m.step()
			}
		}
		for i := 1; i < 6; i++ {
			join(m.hosts[i-1], m.hosts[i])
		}
		for range 3 {
			m.tick()
		}
		for _, h := range m.hosts {
			m.audit(h)
			for id, want := range last {
				if id != h.id && h.seen[id] != want {
					t.Fatalf("seed %d: node %d holds %q of node %d, want %q", seed, h.id, h.seen[id], id, want)
				}
			}
			if ids := h.Contested(); ids != nil {
				t.Fatalf("seed %d: restarts made node %d report %v as contested", seed, h.id, ids)
			}
		}
	}
}

func TestRestCostsOneSmallSummaryEachWayInThreeTicks(t *testing.T) {
	m, _ := line(t, 20)
	m.tick()
	messages, bytes := 0, 0
	for range 2 * restTicks {
		m.tick()
		messages, bytes = messages+m.messages, bytes+m.bytes
	}
	if messages != 2*2*19 || bytes != 12*messages {
		t.Errorf("six ticks took %d messages of %d bytes in all, want 76 of 12 bytes each", messages, bytes)
	}
}

func TestRestDelaysNoRepair(t *testing.T) {
	for rest := range restTicks {
		m, h := line(t, 2)
		for range restTicks + rest {
			m.tick()
		}
		h[1].remove(1)
		delete(h[1].seen, 1)
		m.tick()
		m.expect(h[1], 1, "first")
	}
}

func TestRepairMendsALostUpdate(t *testing.T) {
	m, h := line(t, 3)
	m.publish(h[0], "second")
	h[0].Next(2)
	m.drain()
	m.expect(h[2], 1, "first")
	m.tick()
	m.expect(h[2], 1, "second")
}

func TestLinkSyncsWhenOneEndComesUpLate(t *testing.T) {
	m, h := line(t, 3)
	early := m.add(4)
	early.LinkUp(3)
	early.peers[3], h[2].peers[4] = h[2], early
	if _, err := h[2].Receive(4, early.Next(3)); err == nil {
		t.Error("a message was taken before its link was up")
	}
	h[2].LinkUp(4)
	m.drain()
	m.expect(early, 1, "first")
	m.expect(h[0], 4, "first")
}

func TestPendingUpdatesMerge(t *testing.T) {
	m, h := line(t, 2)
	sent := h[0].Sent()
	for i := range 1000 {
		m.publish(h[0], fmt.Sprint(i))
	}
	m.drain()
	m.expect(h[1], 1, "999")
	if sent = h[0].Sent() - sent; sent != 1 || m.messages != 1 {
		t.Errorf("%d records went in %d messages, want one in one", sent, m.messages)
	}
}

func TestImprovedUpdate(t *testing.T) {
	_, h := line(t, 3)
	middle := h[1]
	offer := func(version uint64) []routing.NodeID {
		if err := middle.inject(1, messageOf(forge(9, version, nil, nil))); err != nil {
			t.Fatal(err)
		}
		pending := middle.Pending()
		middle.Next(1)
		middle.Next(3)
		return pending
	}
	verified := middle.signer.verified
	if got := offer(5); !slices.Equal(got, []routing.NodeID{3}) {
		t.Errorf("news goes to %v, want only the other neighbour", got)
	}
	if got := offer(5); got != nil {
		t.Errorf("a repeat goes to %v, want nobody", got)
	}
	if got := offer(4); !slices.Equal(got, []routing.NodeID{1}) {
		t.Errorf("the answer to a stale record goes to %v, want only its sender", got)
	}
	if n := middle.signer.verified - verified; n != 1 {
		t.Errorf("%d proofs were checked, want only that of the news", n)
	}
}

func TestRestartedNodeJumpsPastItsOldRecord(t *testing.T) {
	m, h := line(t, 3)
	for round := range 10 {
		for range 5 {
			m.publish(h[0], "old")
		}
		m.drain()
		m.restart(h[0])
		if round%2 == 0 {
			m.drain() // it hears the old record before it has anything to say
		}
		m.publish(h[0], fmt.Sprint(round))
		m.drain()
		m.expect(h[2], 1, fmt.Sprint(round))
		if ids := slices.Concat(h[0].Contested(), h[2].Contested()); len(ids) > 0 {
			t.Fatalf("restart %d was taken for a clone of %v", round, ids)
		}
	}
}

func TestClonesAreReportedAndCauseNoStorm(t *testing.T) {
	m, h := line(t, 4)
	clone := m.add(2)
	join(clone, h[3])
	m.drain()
	for tick := range 20 {
		for _, x := range m.hosts { // h[0] hears of the clone only through the original
			if got := x.Contested(); !slices.Equal(got, []routing.NodeID{2}) {
				t.Fatalf("after %d ticks node %d reports %v, want [2]", tick, x.id, got)
			}
		}
		before := clone.find(2).version
		if m.tick(); clone.find(2).version > before+2 {
			t.Fatalf("the version rose from %d to %d in one tick", before, clone.find(2).version)
		}
	}
	cut(clone, h[3])
	m.publish(h[1], "alone")
	for range contestTicks + 1 {
		m.tick()
	}
	m.expect(h[3], 2, "alone")
	for _, x := range m.hosts {
		if got := x.Contested(); got != nil {
			t.Errorf("node %d still reports %v after the clone has gone", x.id, got)
		}
	}
}

func TestUnverifiableRecordSpoilsNothing(t *testing.T) {
	m, h := line(t, 3)
	late := m.add(4)
	late.signer.distrust = 2
	join(late, h[2])
	m.drain()
	m.expect(late, 1, "first")
	m.expect(late, 2, "")
	m.expect(late, 3, "first")
	m.tick()
	if len(m.refusals) != 1 || !errors.Is(m.refusals[0], errProof) || errors.Is(m.refusals[0], ErrMalformed) {
		t.Errorf("a tick brought the refusals %v, want one for the proof", m.refusals)
	}

	late.signer.distrust = 1
	late.apply(late.Recheck())
	m.expect(late, 1, "")
	m.drain()
	m.expect(late, 2, "first")
	m.audit(late)
}

func TestProofCoversEverything(t *testing.T) {
	record := forge(9, 5, []byte("data"), nil)
	for bit := range 8 * len(record) {
		_, h := line(t, 2)
		altered := slices.Clone(record)
		altered[bit/8] ^= 1 << (bit % 8)
		if err := h[0].inject(2, messageOf(altered)); err == nil || len(h[0].seen) != 1 {
			t.Fatalf("with bit %d flipped, the record was accepted", bit)
		}
	}
	other := New("other", 1, 1, &signer{self: 1})
	other.LinkUp(2)
	if _, err := other.Receive(2, messageOf(record)); !errors.Is(err, errProof) {
		t.Errorf("a record of another topic gave %v", err)
	}
}

func TestResignRenewsTheProof(t *testing.T) {
	m, h := line(t, 2)
	before := slices.Collect(h[1].Records())[0]
	if err := h[0].Resign(); err != nil {
		t.Fatal(err)
	}
	m.drain()
	after := slices.Collect(h[1].Records())[0]
	if after.Version != before.Version+1 || string(after.Data) != "first" || slices.Equal(after.Proof, before.Proof) {
		t.Errorf("%+v became %+v", before, after)
	}
}

func TestForgettingOutOfStepComesToAnEnd(t *testing.T) {
	for _, keep := range []int{2, 6, 25} { // ticks for which a node keeps a dead record
		m, h := line(t, 5)
		cut(h[3], h[4])
		due := []int{1, 1 + keep/2, keep, 2}
		for tick := 1; tick <= 10*keep+2*tombstoneTicks; tick++ {
			for i, x := range h[:4] {
				if due[i] == tick {
					x.apply(x.Forget(5))
				}
			}
			m.publish(h[tick%4], "a busy network")
			m.tick()
			for i, x := range h[:4] {
				if x.seen[5] != "" && due[i] <= tick {
					if due[i] = tick + keep; tick > 10*keep {
						t.Fatalf("keeping for %d ticks, node %d learned the dead record again at tick %d", keep, x.id, tick)
					}
				}
			}
		}
		for _, x := range h[:4] {
			if x.seen[5] != "" || len(x.tombstones) > 0 {
				t.Errorf("keeping for %d ticks, node %d is left with %q and %d graves", keep, x.id, x.seen[5], len(x.tombstones))
			}
		}
	}
}

func TestHealedPartitionRelearnsAtOnce(t *testing.T) {
	for name, forgetful := range map[string][]int{"all forgot": {0, 1, 2}, "the border node kept them": {0, 1}} {
		t.Run(name, func(t *testing.T) {
			m, h := line(t, 5)
			rounds := freeReturns
			if len(forgetful) == 3 {
				rounds = 10 // past the point where the records are shielded
			}
			for range rounds {
				cut(h[2], h[3])
				for _, i := range forgetful {
					h[i].apply(h[i].Forget(5))
				}
				m.expect(h[0], 5, "")
				join(h[2], h[3])
				m.publish(h[2], "a new link")
				m.drain()
				m.expect(h[0], 5, "first")
			}
		})
	}
}
