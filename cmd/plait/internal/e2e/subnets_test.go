//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// routerOf gives a host a certificate for both of a segment's prefixes.
func routerOf(l *lab.Lab, h *lab.Host, lan *lab.Segment) *lab.Node {
	return l.NodeOn(h, "--subnet", lan.IPv4.String(), "--subnet", lan.IPv6.String())
}

// awaitKernelRoute waits until the kernel sends the addresses into the mesh, or does not.
func awaitKernelRoute(l *lab.Lab, n *lab.Node, wanted bool, addresses ...netip.Addr) {
	for _, address := range addresses {
		l.Wait(fmt.Sprintf("it is %t that %s sends %s into the mesh", wanted, n.Name, address), func() bool {
			return (n.InterfaceTo(address) == "plait0") == wanted
		})
	}
}

func TestARouterCarriesTrafficToItsLAN(t *testing.T) {
	l := newLab(t)
	client, host, printer := l.Node("client"), l.Host("router"), l.Host("printer")
	lan := l.Wire(host, printer)
	router, far := routerOf(l, host, lan), lan.Port(printer)
	printer.Gateway(lan.Port(router))
	// A veth would pass an unfinished checksum on, and its far end would trust it.
	router.Run("ethtool", "--features", lan.Port(router).Name, "tx", "off")
	printer.Run("ethtool", "--features", far.Name, "rx", "off")
	l.Link(client, router)
	client.Configure("firewall {}")
	router.Sysctl("net.ipv4.ip_forward", "0")
	router.Sysctl("net.ipv6.conf.all.forwarding", "0")
	l.Start(client, router)

	router.AwaitWarning("sysctl net.ipv4.ip_forward=1")
	router.AwaitWarning("sysctl net.ipv6.conf.all.forwarding=1")
	router.Forward()
	l.Wait("the router has no warning", func() bool { return len(router.Status().Warnings) == 0 })

	awaitKernelRoute(l, client, true, far.IPv4, far.IPv6)
	for _, address := range []netip.Addr{far.IPv4, far.IPv6} {
		client.Reach(address)
		client.SendTCP(printer, address, 4e6)
		client.SendUDP(printer, address, 20, 1200)
		client.SendUDP(printer, address, 5, 4000)

		// The router's kernel makes this error, and the client's firewall must pass it.
		absent := address.Next()
		router.Run("ip", "route", "add", "prohibit", absent.String())
		_, err := client.Connect("tcp", netip.AddrPortFrom(absent, 80), lab.Patience)
		if !errors.Is(err, syscall.EHOSTUNREACH) && !errors.Is(err, syscall.EACCES) {
			t.Errorf("connecting to %s gave %v, and not the router's ICMP error", absent, err)
		}
	}

	client.Configure(fmt.Sprintf("subnets { decline = [%q] }", far.IPv4))
	client.Reload()
	awaitKernelRoute(l, client, false, far.IPv4)
	awaitKernelRoute(l, client, true, far.IPv4.Next(), far.IPv6)
	printer.SendTCP(client, client.IPv6, 4e6)
	client.Configure("subnets { accept = false }")
	client.Reload()
	awaitKernelRoute(l, client, false, far.IPv4.Next(), far.IPv6)
	client.Configure()
	client.Reload()
	awaitKernelRoute(l, client, true, far.IPv4, far.IPv6)

	router.Run(lab.Binary(t), "ca", "renew", "router", "--dir", l.CA(), "--out", router.Dir, "--subnet", lan.IPv4.String())
	router.Reload()
	awaitKernelRoute(l, client, false, far.IPv6)
	router.Kill()
	awaitKernelRoute(l, client, false, far.IPv4)
	l.Start(router)
	awaitKernelRoute(l, client, true, far.IPv4)
	client.Reach(far.IPv4)
}

func TestTheLongestPrefixWinsAndNoSubnetCapturesTheUnderlay(t *testing.T) {
	l := newLab(t)
	// The wide subnet holds every address of the lab's wires.
	wide, narrow := l.Node("wide", "--subnet", "172.16.0.0/16"), l.Node("narrow", "--subnet", "172.16.200.0/24")
	client, gateway := l.Node("client"), l.Host("gateway")
	home, internet := l.Wire(client, gateway), l.Wire(gateway, wide)
	gateway.Forward()
	client.Gateway(home.Port(gateway))
	wide.Gateway(internet.Port(gateway))
	client.DialAt("wide", internet.Port(wide).Endpoint())
	l.Link(narrow, wide)
	atNarrow, atWide := netip.MustParseAddr("172.16.200.1"), netip.MustParseAddr("172.16.200.2")
	narrow.AddAddress("lo", netip.PrefixFrom(atNarrow, 32))
	wide.AddAddress("lo", netip.PrefixFrom(atWide, 32))
	startPromptly(l, wide, narrow, client)

	awaitKernelRoute(l, client, true, internet.Port(gateway).IPv4, atNarrow)
	linksHeld := watchLinks(t, client)
	client.Reach(atNarrow)
	awaitKernelRoute(l, client, false, internet.Port(wide).IPv4, home.Port(gateway).IPv4)
	awaitKernelRoute(l, narrow, true, internet.Port(gateway).IPv4)
	awaitKernelRoute(l, narrow, false, atWide) // which is in its own subnet

	// The client joins a LAN that holds the narrow subnet, and leaves it again.
	const visited = "172.16.201.9/23"
	client.AddAddress(home.Port(client).Name, netip.MustParsePrefix(visited))
	client.AwaitWarning("subnet 172.16.200.0/24 gets no route")
	awaitKernelRoute(l, client, false, atNarrow)
	client.Run("ip", "address", "del", visited, "dev", home.Port(client).Name)
	awaitKernelRoute(l, client, true, atNarrow)

	narrow.Stop()
	client.Reach(atWide)
	linksHeld()
}
