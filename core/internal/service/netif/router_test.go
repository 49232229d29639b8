package netif

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/service/netif/kernel"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

// described reads "PREFIX INTERFACE", with "dead" after a route that is.
func described(texts ...string) (list []kernel.Entry) {
	for _, text := range texts {
		words := strings.Fields(text)
		list = append(list, kernel.Entry{Prefix: netip.MustParsePrefix(words[0]), Interface: words[1], Dead: len(words) > 2})
	}
	return list
}

func TestARouterIsJudgedByItsRoutes(t *testing.T) {
	lan, way := []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}, "0.0.0.0/0 wan"
	for name, c := range map[string]struct {
		view           kernel.View
		routed, hosted []netip.Prefix
		want           string
	}{
		"a part of it is on link":      {view: kernel.View{Routes: described(way, "10.1.2.0/24 lan")}},
		"a wider network is on link":   {view: kernel.View{Addresses: described("10.2.0.1/8 lan"), Routes: described("10.0.0.0/8 lan")}},
		"one of two LANs has carrier":  {view: kernel.View{Routes: described("10.1.2.0/24 old dead", "10.1.3.0/24 lan")}},
		"it is the machine's own":      {view: kernel.View{Addresses: described("10.1.0.1/32 lo")}},
		"it is hosted":                 {hosted: []netip.Prefix{netip.MustParsePrefix("10.1.9.0/24")}},
		"only a default route":         {view: kernel.View{Routes: described(way)}, want: "indirect"},
		"no route":                     {want: "no route"},
		"its own route has gone":       {view: kernel.View{Addresses: described("10.1.0.1/32 lo"), Routes: described(way)}, routed: lan, want: "no route"},
		"no carrier":                   {view: kernel.View{Routes: described(way, "10.1.0.0/16 lan dead")}, want: "lan has no carrier"},
		"its interface is not allowed": {view: kernel.View{Routes: described("10.1.0.0/16 shut")}, want: "forwarding is off"},
	} {
		m := mesh{Settings: Settings{Hosted: c.hosted}, self: &identity.Certificate{Subnets: lan}, routed: c.routed}
		s := m.judge(c.view, true, func(device string, _ bool) bool { return device != "shut" })
		got := strings.Join(s.warnings, "") + strings.Repeat("indirect", len(s.Indirect))
		if !strings.Contains(got, c.want) || c.want == "" && got != "" || len(s.Withdrawn) != len(s.warnings) {
			t.Errorf("%s: %+v", name, s)
		}
	}
}

func TestAHostileNetworkClaimsLittleOfTheInternet(t *testing.T) {
	view := kernel.View{
		Addresses: described("192.168.1.5/24 wifi", "198.51.100.5/24 eth", "203.0.113.5/1 evil", "2001:db8:1::5/128 wifi", "2001:db8:2::5/3 evil"),
		Routes:    described("0.0.0.0/1 evil", "192.0.2.0/24 evil", "10.7.0.0/16 wifi", "2001:db8:1::/64 wifi", "2001:db8:9::/64 evil"),
	}
	for _, lan := range []bool{true, false} {
		state := mesh{Settings: Settings{Exit: &config.Exit{LAN: lan}}, self: ownCertificate}.desire(view, &kernel.Report{})
		for text, own := range map[string]bool{
			"192.168.1.1": true, "198.51.100.1": true, "10.7.0.1": true, "2001:db8:1::1": true, "fe80::1": true,
			"203.0.113.80": false, "192.0.2.1": false, "2001:db8:2::1": false, "2001:db8:9::1": false,
		} {
			if address := netip.MustParseAddr(text); iprange.Covers(state.Exit.Direct, address) != own || iprange.Covers(state.Filter.Reachable, address) != (own && lan) {
				t.Errorf("with lan = %t, %s fares wrongly under %v and %v", lan, text, state.Exit.Direct, state.Filter.Reachable)
			}
		}
	}
}

func TestAPreferredAddressTakesTheTunnelUnlessALinkNeedsIt(t *testing.T) {
	for _, s := range spaces() {
		for range 1000 {
			subnets := s.prefixes(2)
			spare := spared{preferred: s.prefixes(2), local: s.prefixes(1), gateways: []netip.Addr{s.address()}, underlay: []netip.Addr{s.address()}}
			routes, _ := plan(subnets, spare)
			for _, address := range s.addresses() {
				local, needed := longest(spare.local, address), slices.Contains(spare.gateways, address) || slices.Contains(spare.underlay, address)
				want := iprange.Covers(subnets, address) && iprange.Covers(spare.preferred, address) && !needed
				if local >= 0 && local < address.BitLen() && (longest(routes, address) > local) != want {
					t.Fatalf("for %v beside %+v, the routes %v are wrong at %s", subnets, spare, routes, address)
				}
			}
		}
	}
}
