package revocation

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/transport/identity"
)

// forgetfulCA returns a function that signs a list of just these nodes, whose ids are 1 to count.
func forgetfulCA(t *testing.T, count int) func(number uint64, ids ...int) entry {
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	ca, err := identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, time.Now())
	check(err)
	for i := range count {
		_, err := ca.Enroll(identity.Request{Name: fmt.Sprint("n", i+1)})
		check(err)
	}
	return func(number uint64, ids ...int) entry {
		register := ca.Register()
		register.Lists = number - 1
		for _, id := range ids {
			register.Entries[id-1].Revoked = time.Now()
		}
		restored, err := identity.RestoreAuthority(ca.Key(), ca.Trust(), register)
		check(err)
		list, err := restored.Revoke(time.Now())
		check(err)
		return entry{CA: list.Issuer, CRL: list.Raw, list: list}
	}
}

func TestASetKeepsEveryNodeAndTheHighestNumberInAnyOrder(t *testing.T) {
	const nodes = 8
	sign, random := forgetfulCA(t, nodes), rand.New(rand.NewPCG(1, 2))
	for range 30 {
		var s set
		var offered []entry
		want, highest := map[uint32]bool{}, uint64(0)
		for range 10 {
			e := sign(1+random.Uint64N(5), 1+random.IntN(nodes), 1+random.IntN(nodes))
			if _, err := s.add(e); err != nil {
				t.Fatal(err)
			}
			offered, highest = append(offered, e), max(highest, e.list.Number)
			for _, id := range e.list.IDs() {
				want[id] = true
			}
			if got := s.summaries()[0]; got.Latest.Number != highest || !slices.Equal(got.IDs, slices.Sorted(maps.Keys(want))) {
				t.Fatalf("the set has list %d and %v, want %d and %v", got.Latest.Number, got.IDs, highest, want)
			}
		}
		// Or two nodes could go on replacing each other's lists.
		for _, e := range offered {
			if added, _ := s.add(e); added {
				t.Fatal("a list was news twice")
			}
		}
	}
}

func TestAFullSetGivesUpOnlyListsOfDroppedCAs(t *testing.T) {
	sign, s := forgetfulCA(t, maxEntries+1), set{{CA: "dropped", CRL: []byte{1}}}
	var all []int
	for id := 1; id <= maxEntries+1; id++ {
		all = append(all, id)
		if _, err := s.add(sign(1, id)); errors.Is(err, errFull) != (id > maxEntries) {
			t.Fatalf("list %d gave %v", id, err)
		}
	}
	if len(s.lists()) != maxEntries {
		t.Errorf("%d lists are left", len(s.lists()))
	}
	if _, err := s.add(sign(2, all...)); err != nil || len(s) != 1 {
		t.Errorf("a complete list gave %v, and left %d", err, len(s))
	}
}
