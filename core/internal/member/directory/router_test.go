package directory

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

// star returns the directory of a node that is linked to each of the others. Its link to those in silent is suspect.
func star(choices Choices, silent map[*Member]bool, others ...*Member) *Directory {
	self, byID := member(1), map[routing.NodeID]*Member{}
	for _, m := range others {
		byID[m.ID], m.Neighbours[1], self.Neighbours[m.ID] = m, Link{}, Link{}
		if silent[m] {
			self.Neighbours[m.ID] = Link{Rank: Suspect}
		}
	}
	return New(self, byID, choices)
}

func TestTheBestRouterServes(t *testing.T) {
	lan := []netip.Prefix{netip.MustParsePrefix("192.168.7.0/24")}
	// Each is better than the next, in spite of all that the next has in its favour.
	order := []*Member{member(7), member(8), member(6), member(5), member(4), member(3)}
	for i, r := range []Router{{Priority: 1}, {Priority: 1}, {}, {Priority: 2, Indirect: lan}, {Priority: 3}, {Priority: 4, Withdrawn: lan}} {
		order[i].Router, order[i].Certificate.Subnets = r, lan
	}
	for i, want := range order {
		d := star(Choices{}, map[*Member]bool{order[4]: true}, order[i:]...)
		if got := d.Owner(lan[0].Addr()); got != want || len(d.Warnings()) != len(want.Router.Withdrawn) {
			t.Errorf("of the last %d, node %d serves, with the warnings %q", len(order)-i, got.ID, d.Warnings())
		}
	}
	wide := member(9)
	wide.Certificate.Subnets = []netip.Prefix{netip.MustParsePrefix("192.168.0.0/16")}
	if got := star(Choices{}, nil, order[5], wide).Owner(lan[0].Addr()); got != wide {
		t.Errorf("node %d serves a subnet that it has withdrawn, beside a wider one's router", got.ID)
	}
}

func TestTheExitTakesOnlyWhatIsOutsideTheMesh(t *testing.T) {
	idle, silent, exit, absent := member(2), member(3), member(4), member(5)
	for _, m := range []*Member{idle, silent, exit} {
		m.Certificate.Exit, m.Router.ExitIPv4 = true, m != idle
	}
	absent.Certificate.Subnets = []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")}
	choices := Choices{Via: []string{"nobody", idle.Name(), silent.Name(), exit.Name()}, Declined: []netip.Prefix{netip.MustParsePrefix("198.51.100.128/25")}}
	near := star(choices, map[*Member]bool{silent: true}, idle, silent, exit)
	d := New(near.Self, map[routing.NodeID]*Member{2: idle, 3: silent, 4: exit, 5: absent}, choices)
	for address, want := range map[string]*Member{
		"203.0.113.80": exit, "198.51.100.200": exit, "198.51.100.7": nil, "10.99.7.7": nil, "239.0.0.1": nil, "169.254.7.7": nil, "2001:db8::80": nil,
	} {
		if got := d.Exit(netip.MustParseAddr(address)); got != want {
			t.Errorf("the exit for %s is %v", address, got)
		}
	}
	if got := star(choices, map[*Member]bool{silent: true, exit: true}, silent, exit).ExitIPv4; got != silent {
		t.Errorf("while the node's own links stall, its exit changes to %v", got)
	}
}

func TestARecordClaimsNoMoreThanItsCertificateGrants(t *testing.T) {
	m, own, other := member(2), netip.MustParsePrefix("192.168.7.0/24"), netip.MustParsePrefix("192.168.8.0/24")
	m.Certificate.Subnets = []netip.Prefix{own}
	m.Router = Router{Priority: -5, Withdrawn: []netip.Prefix{own}, Indirect: []netip.Prefix{other}, ExitIPv4: true, ExitIPv6: true}
	parsed, err := Parse(m.Certificate, m.Record())
	if want := (Router{Priority: -5, Withdrawn: []netip.Prefix{own}}); err != nil || !reflect.DeepEqual(parsed.Router, want) {
		t.Errorf("it is read as %+v, %v", parsed, err)
	}
}
