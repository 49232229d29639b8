//go:build linux

package compat

import (
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestAnOldRelayCarriesAnExitsTrafficAndUsesItsSubnet(t *testing.T) {
	l := newLab(t)
	lab.Need(t, "nft")
	host, web, address := l.Host("new-exit"), l.Host("web"), netip.MustParseAddr("203.0.113.80")
	uplink := l.Wire(host, web)
	line := []*lab.Node{l.Node("new-client"), l.Node("old"), l.NodeOn(host, "--exit", "--subnet", uplink.IPv4.String())}
	client, old, exit := line[0], line[1], line[2]
	l.Link(client, old).Drop(lab.UDP, lab.Randomly(0.05))
	l.Link(old, exit)
	exit.Gateway(uplink.Port(web))
	web.AddAddress("lo", netip.PrefixFrom(address, 32))
	mix(t, line)
	client.Configure(`exit { via = "new-exit" }`)
	exit.Configure("subnets {", "masquerade = true", "priority = 5", "}")
	l.Start(line...)

	client.Reach(address)
	client.SendTCP(web, address, 300e3)
	l.Wait("the old node routes the subnet", func() bool { return old.InterfaceTo(uplink.Port(web).IPv4) == "plait0" })
	old.Reach(uplink.Port(web).IPv4)
}
