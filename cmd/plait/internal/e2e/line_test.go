//go:build linux

package e2e

import (
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

func TestTrafficCrossesTwoRelays(t *testing.T) {
	t.Parallel()
	for _, variant := range []struct {
		name            string
		ipv6Underlay    bool
		withoutOffloads []string
		transfer        int64
	}{
		{name: "with offloads", transfer: 100e6},
		{name: "without offloads", withoutOffloads: []string{"a", "b", "c", "d"}, transfer: 100e6},
		{name: "mixed over IPv6", withoutOffloads: []string{"b", "d"}, ipv6Underlay: true, transfer: 10e6},
	} {
		t.Run(variant.name, func(t *testing.T) {
			l := newLab(t)
			l.IPv6Only = variant.ipv6Underlay
			line := l.Line("a", "b", "c", "d")
			a, d := line[0], line[3]
			for _, n := range line {
				if slices.Contains(variant.withoutOffloads, n.Name) {
					n.Configure("interface { offloads = false }")
				}
			}

			l.Start(line[:3]...)
			lastStart := time.Now()
			l.Start(d)
			a.Reach(d.IPv4)
			t.Log("the ends reached each other", time.Since(lastStart).Round(time.Millisecond), "after the last start")

			for i, n := range line {
				offloads := n.Status().Offloads
				if slices.Contains(slices.Collect(maps.Values(offloads)), true) == slices.Contains(variant.withoutOffloads, n.Name) {
					t.Errorf("%s has offloads %v", n.Name, offloads)
				}
				if i > 0 {
					n.AwaitCarrier(line[i-1], status.UDP)
					line[i-1].AwaitCarrier(n, status.UDP)
				}
			}
			for _, address := range []netip.Addr{d.IPv4, d.IPv6} {
				for _, size := range []int{84, defaultMTU, defaultMTU + 1, 10_000} {
					if !a.Ping(address, size, lab.Patience) {
						t.Fatalf("a ping of %d bytes to %v got no answer", size, address)
					}
				}
				a.SendUDP(d, address, 200, 1200)
				a.SendUDP(d, address, 20, 4000)
			}
			t.Log("IPv4 there:", a.SendTCP(d, d.IPv4, variant.transfer))
			t.Log("IPv6 back:", d.SendTCP(a, a.IPv6, 10e6))

			var path []string
			for _, hop := range a.Trace(d).Hops {
				path = append(path, hop.Name)
			}
			if !slices.Equal(path, []string{"b", "c", "d"}) {
				t.Errorf("the trace shows %q", path)
			}
		})
	}
}
