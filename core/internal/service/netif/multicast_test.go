package netif

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/plait-mesh/plait/core/internal/service/netif/kernel"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

var igmpTable = fmt.Sprintf(`Idx	Device    : Count Querier	Group    Users Timer	Reporter
2	plait00   :     1      V3
				%08X     1 0:00000000		0
3	plait0    :     2      V3
				%08X     1 0:00000000		0
				%08X     1 0:00000000		0
4	fifteen-letters:     1      V3
				%08[1]X     1 0:00000000		0
`, binary.NativeEndian.Uint32([]byte{239, 9, 9, 9}), binary.NativeEndian.Uint32([]byte{224, 0, 0, 251}), binary.NativeEndian.Uint32([]byte{224, 0, 0, 1}))

const mldTable = `2    plait00         ff050000000000000000000000000009     1 0000000C 0
3    plait0          ff0200000000000000000000000000fb     1 00000004 0
`

func TestOnlyTheInterfacesOwnGroupsAreRead(t *testing.T) {
	got := fmt.Sprint(parseIGMP(igmpTable, "plait0"), parseIGMP(igmpTable, "fifteen-letters"), parseMLD(mldTable, "plait0"))
	if got != "[224.0.0.251 224.0.0.1] [239.9.9.9] [ff02::fb]" {
		t.Errorf("got %s", got)
	}
}

func FuzzJoined(f *testing.F) {
	f.Add(igmpTable)
	f.Add(mldTable)
	f.Fuzz(func(t *testing.T, text string) {
		for _, group := range slices.Concat(parseIGMP(text, "plait0"), parseMLD(text, "plait0")) {
			if !group.IsMulticast() {
				t.Errorf("%v is no group", group)
			}
		}
	})
}

func TestListedGroupsTakeTheTunnelUnlessTheyAreTheLANs(t *testing.T) {
	m := mesh{Settings: Settings{Groups: prefixes("224.0.0.0/8", "239.0.0.0/8", "238.0.0.1/32", "ff00::/8")}, self: ownCertificate}
	host := prefixes("0.0.0.0/0", "224.0.0.0/4", "239.7.0.0/16", "238.0.0.1/32")
	var report kernel.Report
	state := m.desire(kernel.View{Routes: entries(host)}, &report)
	for group, want := range map[string]string{
		"239.1.2.3": "tunnel", "239.255.0.1": "tunnel", "224.0.1.1": "tunnel",
		"224.0.0.251": "host", "239.255.255.250": "host", "239.7.0.1": "host", "238.0.0.1": "host", "237.0.0.1": "host",
	} {
		if got := fate(state, host, netip.MustParseAddr(group)); got != want {
			t.Errorf("%s goes to the %s, want the %s", group, got, want)
		}
	}
	if len(state.Groups) > 0 || len(report.Faults)+len(report.Warnings) > 0 {
		t.Errorf("a node with no IPv6 address routes %v, and reports %+v", state.Groups, report)
	}

	m.self = &identity.Certificate{Addresses: prefixes("fd99::1/64")}
	state = m.desire(kernel.View{}, &report)
	for group, want := range map[string]bool{"ff05::1": true, "ff3e::1": true, "ff02::fb": false, "ff12::1": false, "ff01::1": false} {
		if iprange.Covers(state.Groups, netip.MustParseAddr(group)) != want {
			t.Errorf("a route to %s: want %t", group, want)
		}
	}
}
