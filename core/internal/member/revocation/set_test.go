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

	"github.com/plait-mesh/plait/core/internal/member/signed"
	"github.com/plait-mesh/plait/transport/identity"
)

// forgetfulCA returns a function that signs a list of just these nodes, whose ids are 1 to count.
func forgetfulCA(t *testing.T, count int) func(number uint64, ids ...int) *document {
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
	return func(number uint64, ids ...int) *document {
		register := ca.Register()
		register.Lists = number - 1
		for _, id := range ids {
			register.Entries[id-1].Revoked = time.Now()
		}
		restored, err := identity.RestoreAuthority(ca.Key(), ca.Trust(), register)
		check(err)
		list, err := restored.Revoke(time.Now())
		check(err)
		d, err := kind.Parse(ca.Trust(), list.Raw)
		check(err)
		return d
	}
}

func TestASetKeepsEveryNodeAndTheHighestNumberInAnyOrder(t *testing.T) {
	const nodes = 8
	sign, random := forgetfulCA(t, nodes), rand.New(rand.NewPCG(1, 2))
	for range 30 {
		s := kind.NewSet()
		var offered []*document
		want, highest := map[uint32]bool{}, uint64(0)
		for range 10 {
			e := sign(1+random.Uint64N(5), 1+random.IntN(nodes), 1+random.IntN(nodes))
			if _, err := s.Add(e); err != nil {
				t.Fatal(err)
			}
			offered, highest = append(offered, e), max(highest, e.Number)
			for _, id := range e.Content.IDs() {
				want[id] = true
			}
			if got := summarise(listsIn(s))[0]; got.Latest.Number != highest || !slices.Equal(got.IDs, slices.Sorted(maps.Keys(want))) {
				t.Fatalf("the set has list %d and %v, want %d and %v", got.Latest.Number, got.IDs, highest, want)
			}
		}
		// Or two nodes could go on replacing each other's lists.
		for _, e := range offered {
			if added, _ := s.Add(e); added {
				t.Fatal("a list was news twice")
			}
		}
	}
}

func TestAFullSetGivesUpOnlyListsOfDroppedCAs(t *testing.T) {
	sign := forgetfulCA(t, signed.MaxDocuments+1)
	_, trust := fixture(t)
	s, err := kind.Decode([]byte(`{"version": 1, "lists": [{"ca": "dropped", "crl": "AQ=="}]}`), trust)
	if err != nil || len(s.Dormant()) != 1 {
		t.Fatal(s, err)
	}
	var all []int
	for id := 1; id <= signed.MaxDocuments+1; id++ {
		all = append(all, id)
		if _, err := s.Add(sign(1, id)); errors.Is(err, kind.Full) != (id > signed.MaxDocuments) {
			t.Fatalf("list %d gave %v", id, err)
		}
	}
	if len(s.Documents()) != signed.MaxDocuments || len(s.Dormant()) != 0 {
		t.Errorf("%d lists are left", len(s.Documents()))
	}
	if _, err := s.Add(sign(2, all...)); err != nil || len(s.Documents()) != 1 {
		t.Errorf("a complete list gave %v, and left %d", err, len(s.Documents()))
	}
}
