//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestFramesFitThePathAndALANGetsItsSendersSegments(t *testing.T) {
	l := newLab(t)
	lab.Need(t, "ethtool")
	a, relay, office, host := l.Node("a"), l.Node("relay"), l.Host("office"), l.Host("host")
	lan := l.Wire(office, host)
	office.Forward()
	host.Gateway(lan.Port(office))
	router := routerOf(l, office, lan)
	near, far := l.Link(a, relay), l.Link(relay, router)
	for _, wire := range []*lab.Segment{near, far, lan} {
		wire.SetMTU(9000) // on the LAN too, where a larger segment would then show
		wire.Unbatch()
	}
	a.Configure("shortcuts = false")
	startPromptly(l, a, relay, router)

	// expect waits until most of a transfer leaves its source in frames of some sizes.
	expect := func(address netip.Addr, least, most int) {
		a.Reach(address)
		l.Wait(fmt.Sprintf("TCP to %v goes in frames of %d to %d bytes", address, least, most), func() bool {
			const size = 2e6
			wire, site := a.Capture(near.Port(a).Name), host.Capture(lan.Port(host).Name)
			a.SendTCP(host, address, size)
			if longest := len(slices.MaxFunc(site.Stop(), func(p, q lab.Packet) int { return len(p) - len(q) })); longest > defaultMTU {
				t.Fatalf("the LAN got a packet of %d bytes", longest)
			}
			fitting := 0
			for _, d := range wire.Stop().Datagrams() {
				if len(d.Data) >= least && len(d.Data) <= most {
					fitting += len(d.Data)
				}
			}
			return fitting > size/2
		})
	}
	expect(lan.Port(host).IPv4, 2000, 8972)
	expect(lan.Port(host).IPv6, 2000, 8972)

	router.Configure("interface { offloads = false }")
	router.Reload()
	expect(lan.Port(host).IPv4, defaultMTU+64, defaultMTU+64)

	far.SetMTU(1280)
	expect(lan.Port(host).IPv6, 1216, 1232)
}
