package dns

import (
	"net/netip"
	"testing"

	"github.com/miekg/dns"
)

func TestAGatewaysClientGetsOnlyAddressesOfItsOwnIPVersions(t *testing.T) {
	v4, v6 := netip.MustParseAddr("10.98.0.2"), netip.MustParseAddr("fd98::2")
	for _, c := range []struct {
		own     []netip.Addr
		a, aaaa int
	}{{nil, 1, 1}, {[]netip.Addr{v4}, 1, 0}, {[]netip.Addr{v6}, 0, 1}, {[]netip.Addr{v4, v6}, 1, 1}} {
		names := NewNames(mesh.members)
		names.Clients = func(netip.Addr) []netip.Addr { return c.own }
		for network, server := range start(t, "plait", names) {
			for recordType, want := range map[uint16]int{dns.TypeA: c.a, dns.TypeAAAA: c.aaaa} {
				reply := ask(t, network, server, question("office.plait.", recordType))
				if len(reply.Answer) != want || reply.Rcode != dns.RcodeSuccess || reply.RecursionAvailable != (c.own != nil) {
					t.Errorf("a client with %v gets, over %s:\n%v", c.own, network, reply)
				}
			}
		}
	}
}
