package netif

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/internal/iprange"
)

// space is 64 addresses, few enough to try them all.
type space struct {
	netip.Prefix
	*rand.Rand
}

func spaces() []space {
	random := rand.New(rand.NewPCG(3, 4))
	return []space{{netip.MustParsePrefix("192.168.7.0/26"), random}, {netip.MustParsePrefix("fd07::/122"), random}}
}

func (s space) addresses() (all []netip.Addr) {
	for address := s.Addr(); s.Contains(address); address = address.Next() {
		all = append(all, address)
	}
	return all
}

func (s space) address() netip.Addr { return s.addresses()[s.IntN(64)] }

func (s space) prefixes(most int) (list []netip.Prefix) {
	for range s.IntN(most + 1) {
		list = append(list, netip.PrefixFrom(s.address(), s.Bits()+s.IntN(7)).Masked())
	}
	return list
}

// longest returns the length of the longest prefix that holds an address, or -1.
func longest(prefixes []netip.Prefix, address netip.Addr) int {
	bits := -1
	for _, prefix := range prefixes {
		if prefix.Contains(address) {
			bits = max(bits, prefix.Bits())
		}
	}
	return bits
}

func TestSubtractCoversAllButTheHolesWithFewestPrefixes(t *testing.T) {
	for _, s := range spaces() {
		for range 300 {
			holes := append(s.prefixes(4), netip.MustParsePrefix("10.0.0.0/8"))
			parts := iprange.Subtract([]netip.Prefix{s.Prefix}, holes)
			for _, address := range s.addresses() {
				if (longest(parts, address) < 0) == (longest(holes, address) < 0) {
					t.Fatalf("less %v there is %v, which is wrong at %v", holes, parts, address)
				}
			}
			for _, part := range parts {
				if parent, _ := part.Addr().Prefix(part.Bits() - 1); part != s.Prefix && !slices.ContainsFunc(holes, parent.Overlaps) {
					t.Fatalf("less %v there is %v, where %v would do", holes, parts, parent)
				}
			}
		}
	}
}

func TestPlanCapturesAllOfASubnetButWhatItMustSpare(t *testing.T) {
	for _, s := range spaces() {
		for range 1000 {
			subnets := s.prefixes(3)
			spare := spared{declined: s.prefixes(1), local: s.prefixes(1), own: s.prefixes(1), underlay: []netip.Addr{s.address().WithZone("eth0"), s.address()}}
			routes, _ := plan(subnets, spare)
			for _, address := range s.addresses() {
				// The kernel takes the longest prefix, and it has those of the local networks.
				captured := longest(routes, address) >= max(longest(spare.local, address), 0)
				want := longest(subnets, address) > longest(spare.own, address) &&
					longest(spare.declined, address) < 0 && longest(spare.local, address) < 0 &&
					!slices.ContainsFunc(spare.underlay, func(peer netip.Addr) bool { return peer.WithZone("") == address })
				if captured != want {
					t.Fatalf("subnets %v sparing %v give %v; %v is captured: %t", subnets, spare, routes, address, captured)
				}
			}
		}
	}
}

func TestPlanWarnsOfWhatItLeavesOutUnasked(t *testing.T) {
	home := []netip.Prefix{netip.MustParsePrefix("192.168.1.0/24")}
	if _, warnings := plan(home, spared{local: home}); len(warnings) != 1 {
		t.Errorf("for a subnet that is the local LAN, the warnings are %q", warnings)
	}
	if _, warnings := plan(home, spared{local: home, declined: home}); len(warnings) != 0 {
		t.Errorf("for a declined subnet, the warnings are %q", warnings)
	}

	var scattered spared
	for i := range 64 {
		scattered.underlay = append(scattered.underlay, netip.AddrFrom16([16]byte{0xfd, byte(i)}))
	}
	routes, warnings := plan([]netip.Prefix{netip.MustParsePrefix("fd00::/8")}, scattered)
	if len(routes) != maxRoutes || len(warnings) != 1 || !strings.Contains(warnings[0], "decline some") {
		t.Errorf("there are %d routes, and the warnings %q", len(routes), warnings)
	}
}

func TestUnderlayAddressIsSparedForAWhileAfterItsLink(t *testing.T) {
	r, peer := recent{}, []netip.Addr{netip.MustParseAddr("192.168.7.1")}
	r.with(peer, 0)
	if got := r.with(nil, recentFor-1); !slices.Equal(got, peer) {
		t.Errorf("just in time there is %v", got)
	}
	if got := r.with(nil, recentFor); len(got) != 0 {
		t.Errorf("after its time there is %v", got)
	}
	for address := peer[0]; address != netip.MustParseAddr("192.168.24.0"); address = address.Next() {
		if r[address] = 0; len(r) > maxRecent {
			break
		}
	}
	if got := r.with(peer, 1); !slices.Equal(got, peer) {
		t.Errorf("past the limit there are %d addresses", len(got))
	}
}
