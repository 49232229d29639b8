package peis

import (
	"slices"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

// talk passes messages between two nodes until they have no more, and returns their kinds.
func talk(a, b *bench) (kinds []kind) {
	for before := -1; before < len(kinds); {
		before = len(kinds)
		for _, way := range [][2]*bench{{a, b}, {b, a}} {
			for _, m := range way[0].flush()[way[1].self] {
				kinds = append(kinds, m.kind)
				way[1].event(routing.Message{From: way[0].self, Data: m.encode()})
			}
		}
	}
	return kinds
}

func TestADigestStandsForTheTableUntilACopyDiffers(t *testing.T) {
	for name, lost := range map[string]entry{"a new host": {5, 0, 1, 0}, "a withdrawal": {10, 0, outdated, 0}, "a new number": {10, 1, 1, 0}, "fewer hops": {4, 0, 1, 0}} {
		t.Run(name, func(t *testing.T) {
			a, b := newBench(t, 1, 3), newBench(t, 2)
			a.tell(3, kindUpdate, append(hosts(10, 450), entry{4, 0, 2, 0})...)
			a.event(routing.LinkUp{Neighbour: 2})
			b.event(routing.LinkUp{Neighbour: 1})
			talk(a, b)
			period := func() []kind {
				a.tick()
				return slices.DeleteFunc(talk(a, b), func(k kind) bool { return k == kindRequest || k == kindUpdate })
			}
			if got := period(); !slices.Equal(got, []kind{kindDigest}) {
				t.Fatalf("at rest they sent %v", got)
			}
			a.tell(3, kindUpdate, lost)
			a.flush()
			if got := period(); !slices.Equal(got, []kind{kindDigest, kindResend, kindPage, kindPage, kindPage}) {
				t.Fatalf("after a lost update they sent %v", got)
			}
			if got := period(); !slices.Equal(got, []kind{kindDigest}) {
				t.Errorf("after the repair they sent %v", got)
			}
		})
	}
}

func TestEachDigestGrantsOneTable(t *testing.T) {
	b := newBench(t, 1, 2)
	b.page(takesDigests, 0, 1, entry{2, 0, 0, 0})
	b.tick()
	b.flush()
	for _, want := range []int{1, 0} {
		b.tell(2, kindResend)
		if got := b.flush()[2]; len(got) != want {
			t.Errorf("it sent %+v, want %d messages", got, want)
		}
	}
}
