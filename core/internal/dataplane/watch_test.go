package dataplane

import (
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/internal/iprange"
)

func TestAMemberLearnsOnlyTheFateOfItsOwnPackets(t *testing.T) {
	a, b, c := line(t)
	c.member.Certificate.Exit = true
	c.ServeExit(iprange.Private)
	c.Firewall.Store(firewall.New([]firewall.Rule{{CIDRs: []netip.Prefix{iprange.Host(addressOf(2))}}}))
	for to, forB := range map[string]counters.Reason{
		addressOf(3).String() + ":22": counters.None, "203.0.113.80:22": counters.None, "192.168.1.1:22": counters.WrongDestination,
	} {
		target := netip.MustParseAddrPort(to)
		if got := c.Judge(b.member, addressOf(2), firewall.TCP, target); got != forB {
			t.Errorf("of %s, the member that is let in hears %q", to, got)
		}
		if own, others := c.Judge(a.member, addressOf(1), firewall.TCP, target), c.Judge(a.member, addressOf(2), firewall.TCP, target); own != counters.Firewall || others != counters.ForgedSource {
			t.Errorf("of %s, the member that is kept out hears %q, and in the other's name %q", to, own, others)
		}
	}
	if got := c.Judge(b.member, addressOf(2), "", netip.AddrPort{}); got != counters.ForgedSource {
		t.Errorf("a question with no target gets %q", got)
	}
}
