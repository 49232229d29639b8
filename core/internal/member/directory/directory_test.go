package directory

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

func member(id routing.NodeID) *Member {
	address := netip.AddrFrom4([4]byte{10, 99, 0, byte(id)})
	return &Member{
		Remote:      keys.Remote{ID: id, Key: [keys.KeySize]byte{byte(id)}},
		Certificate: &identity.Certificate{Name: string(rune('a' + id)), ID: uint32(id), Addresses: []netip.Prefix{netip.PrefixFrom(address, 16)}},
		Neighbours:  map[routing.NodeID]Link{},
	}
}

func talkative(items int) *Member {
	m := member(7)
	m.Endpoints, m.Strategies, m.Needs = slices.Repeat([]string{"host:1"}, items), slices.Repeat([]string{"tree"}, items), slices.Repeat([]string{"swap"}, items)
	for i := range items {
		m.Neighbours[routing.NodeID(i+1)] = Link{RoundTrip: time.Duration(i) * time.Millisecond, Surcharge: time.Second, Loss: 0.25, Rank: Rank(i) % (Suspect + 1)}
	}
	return m
}

func TestRecordComesBackAsItsMember(t *testing.T) {
	m := talkative(3)
	if parsed, err := Parse(m.Certificate, m.Record()); err != nil || !reflect.DeepEqual(parsed, m) {
		t.Errorf("parsed %+v, %v; want %+v", parsed, err, m)
	}
	if _, err := Parse(m.Certificate, nil); err == nil {
		t.Error("a record with no session key was taken")
	}
}

func FuzzParse(f *testing.F) {
	f.Add(talkative(2).Record())
	f.Add(talkative(maxNeighbours + 1).Record())
	f.Fuzz(func(t *testing.T, data []byte) {
		certificate := member(7).Certificate
		m, err := Parse(certificate, data)
		if err != nil {
			return
		}
		if m.ID != 7 || max(len(m.Endpoints), len(m.Strategies), len(m.Needs)) > maxListed || len(m.Neighbours) > maxNeighbours {
			t.Fatalf("the member is another, or over a limit: %+v", m)
		}
		if again, err := Parse(certificate, m.Record()); err != nil || !bytes.Equal(again.Record(), m.Record()) {
			t.Fatalf("its own record reads differently: %v", err)
		}
		New(member(1), map[routing.NodeID]*Member{7: m}, Choices{})
	})
}

func TestOneEndCannotClaimALink(t *testing.T) {
	self, liar, absent := member(1), member(2), member(3)
	self.Neighbours[2], liar.Neighbours[1], liar.Neighbours[3], liar.Neighbours[9] = Link{}, Link{}, Link{}, Link{}
	d := New(self, map[routing.NodeID]*Member{2: liar, 3: absent}, Choices{})
	if !d.Reachable(2) || d.Reachable(3) || d.Reachable(9) || d.CountReachable() != 2 {
		t.Errorf("in reach are %v", d.reachable)
	}
	if d.ByName(absent.Name()) != absent || d.NameOf(9) != "node 9" || d.Owner(absent.Certificate.Addresses[0].Addr()) != absent {
		t.Error("a member out of reach keeps its name and address, and a stranger has neither")
	}
}

func TestOwnerAgreesWithAPlainReference(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	prefixes := func(most int) (list []netip.Prefix) {
		for range random.IntN(most + 1) {
			list = append(list, netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 168, 0, byte(random.IntN(32))}), 27+random.IntN(4)).Masked())
		}
		return list
	}
	for range 300 {
		all := map[routing.NodeID]*Member{}
		for id := routing.NodeID(1); id <= 5; id++ {
			all[id] = member(id)
			all[id].Certificate.Subnets = prefixes(2)
		}
		self, others := all[3], maps.Clone(all)
		delete(others, self.ID)
		// The node itself goes first, and then those in reach by id.
		routers := []*Member{self}
		for _, id := range slices.Sorted(maps.Keys(others)) {
			if random.IntN(4) > 0 {
				self.Neighbours[id], others[id].Neighbours[self.ID] = Link{}, Link{}
				routers = append(routers, others[id])
			}
		}
		declined := prefixes(1)
		d := New(self, others, Choices{Declined: declined})

		for last := range byte(33) {
			address := netip.AddrFrom4([4]byte{192, 168, 0, last})
			var want *Member
			var longest netip.Prefix
			for _, m := range routers {
				for _, subnet := range m.Certificate.Subnets {
					if subnet.Contains(address) && subnet.Bits() > longest.Bits() {
						want, longest = m, subnet
					}
				}
			}
			if listed := slices.Contains(d.Subnets, longest); listed != (want != nil && want != self) {
				t.Fatalf("%v is listed: %t", longest, listed)
			}
			if want == self || iprange.Covers(declined, address) {
				want = nil
			}
			if got := d.Owner(address); got != want || d.Captures(address) != (want != nil) {
				t.Fatalf("%v goes to %+v, want %+v", address, got, want)
			}
		}
	}
}

func TestReviseAgreesWithNew(t *testing.T) {
	const size = 7
	random, lan := rand.New(rand.NewPCG(3, 4)), netip.MustParsePrefix("192.168.7.0/24")
	all := map[routing.NodeID]*Member{}
	for id := routing.NodeID(1); id <= size; id++ {
		if all[id] = member(id); id > 4 {
			all[id].Certificate.Subnets = []netip.Prefix{lan}
		}
	}
	pick := func() routing.NodeID { return routing.NodeID(1 + random.IntN(size)) }
	last, moves := New(all[1], all, Choices{}), 0
	for range 3000 {
		revised := map[routing.NodeID]*Member{}
		for range 1 + random.IntN(3) {
			m, other := *all[pick()], pick()
			m.Neighbours = maps.Clone(m.Neighbours)
			if m.Neighbours[other] = (Link{Rank: Rank(random.IntN(2)) * Suspect}); random.IntN(5) < 2 {
				delete(m.Neighbours, other)
			}
			all[m.ID], revised[m.ID] = &m, &m
		}
		got, want := last.Revise(all[1], revised, Choices{}), New(all[1], all, Choices{})
		if !slices.Equal(got.All, want.All) || !reflect.DeepEqual(got.reachable, want.reachable) || got.Owner(lan.Addr()) != want.Owner(lan.Addr()) {
			t.Fatalf("in reach are %v, want %v; the router is %v, want %v", got.reachable, want.reachable, got.Owner(lan.Addr()), want.Owner(lan.Addr()))
		}
		if same := reflect.DeepEqual(last.reachable, want.reachable); got.SameTouch(last) != same {
			t.Fatalf("from %v to %v, SameTouch is %t", last.reachable, want.reachable, !same)
		} else if !same {
			moves++
		}
		last = got
	}
	if moves < 100 {
		t.Errorf("the members in reach changed only %d times", moves)
	}
	for _, m := range []*Member{member(2), member(size + 1)} {
		if last.Revise(all[1], map[routing.NodeID]*Member{m.ID: m}, Choices{}) != nil {
			t.Errorf("it took a new certificate for node %d", m.ID)
		}
	}
}
