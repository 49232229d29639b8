package netif

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/service/netif/kernel"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func entries(list []netip.Prefix) (entries []kernel.Entry) {
	for _, prefix := range list {
		entries = append(entries, kernel.Entry{Prefix: prefix, Interface: "eth0"})
	}
	return entries
}

var ownCertificate = &identity.Certificate{Addresses: prefixes("10.99.0.1/16")}

// fate is what the kernel does with an address: of equal prefixes, the host's own
// route wins, and an unreachable one loses.
func fate(state kernel.State, host []netip.Prefix, address netip.Addr) string {
	own, tunnel, closed := longest(host, address), longest(state.Routes, address), longest(state.Unreachable, address)
	switch {
	case own >= tunnel && own >= closed:
		return "host"
	case tunnel >= closed:
		return "tunnel"
	}
	return "unreachable"
}

func TestASubnetsAddressIsTunnelledOrUnreachableUnlessItIsSpared(t *testing.T) {
	for _, s := range spaces() {
		for range 500 {
			served, absent, local := s.prefixes(2), s.prefixes(2), s.prefixes(1)
			m := mesh{
				Settings: Settings{Subnets: config.Subnets{Fallback: s.IntN(4) == 0}}, self: ownCertificate, served: served, declined: s.prefixes(1),
				members: []*identity.Certificate{{Subnets: served}, {Subnets: absent}}, underlay: []netip.Addr{s.address()},
			}
			var report kernel.Report
			state := m.desire(kernel.View{Addresses: entries(local), Routes: entries(local)}, &report)
			deviceDown := kernel.State{Unreachable: state.Unreachable}
			for _, address := range s.addresses() {
				want, ifDown := "host", "host"
				switch {
				case iprange.Covers(local, address) || iprange.Covers(m.declined, address) || address == m.underlay[0]:
				case iprange.Covers(served, address):
					want, ifDown = "tunnel", "unreachable"
				case iprange.Covers(absent, address) && !m.Fallback:
					want, ifDown = "unreachable", "unreachable"
				}
				if got, gotDown := fate(state, local, address), fate(deviceDown, local, address); got != want || gotDown != ifDown || len(report.Faults) > 0 {
					t.Fatalf("%+v with %v absent, on %v: %s goes to %s, or with the device down to %s; faults %q", m, absent, local, address, got, gotDown, report.Faults)
				}
			}
		}
	}
}

func TestAMemberIsTunnelledOrNamedInAFault(t *testing.T) {
	for _, s := range spaces() {
		for range 500 {
			own, theirs, foreign := s.address(), s.address(), s.prefixes(3)
			if own == theirs {
				continue
			}
			m := mesh{
				self:    &identity.Certificate{Addresses: []netip.Prefix{netip.PrefixFrom(own, s.Bits())}},
				members: []*identity.Certificate{{Name: "db", Addresses: []netip.Prefix{netip.PrefixFrom(theirs, s.Bits())}}},
			}
			var report kernel.Report
			state := m.desire(kernel.View{Routes: entries(foreign)}, &report)
			named := strings.Contains(strings.Join(report.Faults, ""), "traffic for db")
			if tunnelled := fate(state, foreign, theirs) == "tunnel"; tunnelled == named || named != slices.Contains(foreign, iprange.Host(theirs)) || len(report.Warnings) != len(foreign) {
				t.Fatalf("beside %v, %s has the routes %v and the report %+v", foreign, theirs, state.Routes, report)
			}
			for _, sample := range state.Tunnelled {
				if fate(state, foreign, sample) != "tunnel" || sample == own {
					t.Fatalf("beside %v and with %v, the kernel is expected to tunnel %s", foreign, state.Routes, sample)
				}
			}
		}
	}
}

func TestAHostsRouteIsAFaultOnlyIfItTakesAWholeSubnet(t *testing.T) {
	subnet := prefixes("192.168.7.0/24")
	m := mesh{self: ownCertificate, served: subnet, members: []*identity.Certificate{{Subnets: subnet}}}
	for routes, want := range map[string][2]int{
		"0.0.0.0/0 192.168.0.0/16":        {0, 0},
		"192.168.7.0/25":                  {0, 1},
		"192.168.7.0/24":                  {1, 0},
		"192.168.7.0/25 192.168.7.128/25": {1, 0},
	} {
		var report kernel.Report
		m.desire(kernel.View{Routes: entries(prefixes(strings.Fields(routes)...))}, &report)
		if got := [2]int{len(report.Faults), len(report.Warnings)}; got != want {
			t.Errorf("beside %s, the report is %+v", routes, report)
		}
	}
}

func TestAnOverlayAddressOnAnotherInterfaceIsAFault(t *testing.T) {
	m := mesh{self: ownCertificate, members: []*identity.Certificate{{Name: "db", Addresses: prefixes("10.99.0.2/16")}}}
	var report kernel.Report
	state := m.desire(kernel.View{Addresses: entries(prefixes("10.99.0.1/24", "10.99.0.2/24"))}, &report)
	if len(report.Faults) != 2 || !slices.Equal(state.Filter.Twins, []string{"eth0"}) {
		t.Errorf("the faults are %q, and the interfaces let in %q", report.Faults, state.Filter.Twins)
	}
}

func TestOnlyASubnetWithAnotherRouterTakesMembersPacketsFromItsLAN(t *testing.T) {
	m := mesh{
		self:    &identity.Certificate{Addresses: ownCertificate.Addresses, Subnets: prefixes("192.168.7.0/24", "192.168.8.0/24")},
		members: []*identity.Certificate{{Subnets: prefixes("192.168.7.0/24")}},
	}
	if shared := m.desire(kernel.View{}, new(kernel.Report)).Filter.Shared; !slices.Equal(shared, prefixes("192.168.7.0/24")) {
		t.Errorf("shared are %v", shared)
	}
}

func TestAFightSlowsToOneRepairASecondAndIsForgotten(t *testing.T) {
	var p pace
	now, repairs, contested := time.Hour, 0, false
	for ; now < time.Hour+time.Minute; now += p.wait(now) {
		contested = p.passed(now, now+time.Millisecond, true)
		if repairs++; p.wait(now) > 1500*time.Millisecond {
			t.Fatalf("the next repair waits %v", p.wait(now))
		}
	}
	if !contested || repairs > 60+contestedAfter {
		t.Errorf("in a minute there were %d repairs; contested: %t", repairs, contested)
	}
	if now += calm; p.passed(now, now, false) || p.wait(now) != minPause {
		t.Errorf("after a calm, passes are %v apart", p.wait(now))
	}
}
