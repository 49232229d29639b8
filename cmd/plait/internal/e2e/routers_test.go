//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestARouterThatCannotServeWithdraws(t *testing.T) {
	l := newLab(t)
	lab.Need(t, "nft")
	client, printer, a, b := l.Node("client"), l.Host("printer"), l.Host("standby"), l.Host("first")
	lan := l.LAN(printer, a, b)
	standby, first := routerOf(l, a, lan), routerOf(l, b, lan)
	for _, router := range []*lab.Node{standby, first} {
		router.Gateway(l.Link(client, router).Port(client))
		router.Sysctl("net.ipv4.ip_forward", "0")
	}
	standby.Configure("subnets { masquerade = true }")
	configureFirst := func(masquerade bool) {
		first.Configure("subnets {", fmt.Sprint("masquerade = ", masquerade), "priority = 10", "}")
	}
	configureFirst(true)
	tellAddresses(printer)
	before := fullHostState(standby)
	startPromptly(l, client, standby, first)
	far, port := lan.Port(printer), lan.Port(first)
	awaitRouter := func(router *lab.Node) {
		t.Helper()
		for to, want := range map[netip.Addr]netip.Addr{far.IPv4: lan.Port(router).IPv4, far.IPv6: lan.Port(router).IPv6} {
			l.Wait(fmt.Sprintf("%s sees the client as %s", to, router.Name), func() bool { return seenAs(client.Host, to, 200*time.Millisecond) == want })
		}
	}
	routes := func(verb string) func() {
		return func() {
			first.Run("ip", "route", verb, lan.IPv4.String(), "dev", port.Name)
			first.Run("ip", "route", verb, lan.IPv6.String(), "dev", port.Name)
		}
	}
	for _, fault := range []struct {
		warning  string
		do, undo func()
	}{
		{port.Name + " has no carrier", port.Unplug, port.PlugIn},
		{"this machine has no route there", routes("del"), routes("add")},
		{"IP forwarding is off", func() { configureFirst(false); first.Reload() }, func() { configureFirst(true); first.Reload() }},
	} {
		awaitRouter(first)
		ping := client.Pinger(far.IPv4)
		ping.Await(5)
		fault.do()
		awaitRouter(standby)
		t.Logf("%s: %v", fault.warning, ping.Stop())
		first.AwaitWarning(fmt.Sprintf("subnet %s is withdrawn: %s", lan.IPv4, fault.warning))
		fault.undo()
	}
	awaitRouter(first)
	standby.Stop()
	expectState(t, standby, before)

	// With no other router, the client is told, and nothing takes the router's default route.
	routes("del")()
	client.AwaitWarning("first has withdrawn subnet " + lan.IPv4.String())
	capture := client.Capture(l.Between(client, first).Port(client).Name)
	if client.Ping(far.IPv4, 600, 200*time.Millisecond) || capture.Stop().Contain(lab.Marker) {
		t.Error("the router sends packets for its lost subnet on")
	}
}

func TestSiteToSiteTCPNeedsNoICMP(t *testing.T) {
	l := newLab(t)
	lab.Need(t, "nft")
	var (
		routers []*lab.Node
		hosts   []*lab.Host
		ports   []*lab.Port
	)
	for _, site := range []string{"east", "west"} {
		router, host := l.Host(site), l.Host(site+"-host")
		lan := l.Wire(router, host)
		router.Forward()
		host.Gateway(lan.Port(router))
		host.Nft("table inet t { chain in { type filter hook input priority 0; icmp type destination-unreachable drop; icmpv6 type packet-too-big drop; }; }")
		routers, hosts, ports = append(routers, routerOf(l, router, lan)), append(hosts, host), append(ports, lan.Port(host))
	}
	l.Link(routers[0], routers[1])
	l.Start(routers...)
	for _, address := range []netip.Addr{ports[1].IPv4, ports[1].IPv6} {
		hosts[0].Reach(address)
		hosts[0].SendTCP(hosts[1], address, 3e6)
	}
}

func TestPreferReachesASubnetInsideTheLocalNetwork(t *testing.T) {
	l := newLab(t)
	guest, router, gateway := l.Node("guest"), l.Node("router", "--subnet", "172.20.7.0/24"), l.Host("gateway")
	wifi, far, next := l.Wire(guest, gateway), netip.MustParseAddr("172.20.7.9"), netip.MustParseAddr("172.20.7.1")
	internet := l.Wire(gateway, router)
	router.AddAddress("lo", netip.PrefixFrom(far, 32))
	router.Gateway(internet.Port(gateway))
	gateway.Forward()
	// The guest network is a /12, and its gateway even lies in the subnet.
	gateway.AddAddress(wifi.Port(gateway).Name, netip.PrefixFrom(next, 32))
	guest.AddAddress(wifi.Port(guest).Name, netip.MustParsePrefix("172.31.0.5/12"))
	guest.Route(internet.IPv4, next)
	guest.DialAt(router.Name, internet.Port(router).Endpoint())
	gateway.Route(netip.MustParsePrefix("172.31.0.5/32"), wifi.Port(guest).IPv4)
	l.Start(guest, router)
	guest.AwaitWarning("or else to subnets.prefer")

	guest.Configure(`subnets { prefer = ["172.20.7.0/24"] }`)
	guest.Reload()
	guest.Reach(far)
	awaitKernelRoute(l, guest, false, next, netip.MustParseAddr("172.20.8.9"))
	if warnings := guest.Status().Warnings; len(warnings) > 0 {
		t.Errorf("the guest warns %q", warnings)
	}
}

func TestTheRecipeForASubnetWorksAsWritten(t *testing.T) {
	l := newLab(t)
	pair, printer := l.Line("laptop", "office"), l.Host("printer")
	laptop, office := pair[0], pair[1]
	lan := l.Wire(office, printer)
	routes := map[netip.Prefix]netip.Prefix{
		netip.MustParsePrefix("192.168.7.50/24"): netip.MustParsePrefix("192.168.7.1/24"),
		netip.MustParsePrefix("fd07::50/64"):     netip.MustParsePrefix("fd07::1/64"),
	}
	for far, near := range routes {
		printer.AddAddress(lan.Port(printer).Name, far)
		office.AddAddress(lan.Port(office).Name, near)
	}
	tellAddresses(printer)
	office.Sysctl("net.ipv4.ip_forward", "0")
	office.Prefix = underTheUnit(t)
	l.Start(pair...)

	commands := docBlocks(t, l, "docs/access.md", "sh")
	runBlock(t, office.Host, commands[0])
	office.Configure(docBlock(t, l, "docs/access.md", "hcl"))
	runBlock(t, office.Host, commands[1])
	for far, near := range routes {
		l.Wait("the printer answers at "+far.String(), func() bool { return seenAs(laptop.Host, far.Addr(), 200*time.Millisecond) == near.Addr() })
	}
}
