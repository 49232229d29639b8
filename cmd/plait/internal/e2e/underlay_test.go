//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// silence is how long a test listens for an answer that must not come.
const silence = 200 * time.Millisecond

// answersNames reports whether a host gets an answer from the name server at an address.
func answersNames(from *lab.Host, network string, server netip.Addr, limit time.Duration) bool {
	conn, err := from.Connect(network, netip.AddrPortFrom(server, 53), limit)
	if err != nil {
		return false
	}
	defer conn.Close()
	client := dns.Client{Net: network, Timeout: limit}
	_, _, err = client.ExchangeWithConn(new(dns.Msg).SetQuestion("a.plait.", dns.TypeA), &dns.Conn{Conn: conn})
	return err == nil
}

func expectNames(t *testing.T, from *lab.Host, server *lab.Node, wanted bool) {
	t.Helper()
	limit := silence
	if wanted {
		limit = lab.Patience
	}
	for _, network := range []string{"udp", "tcp"} {
		for _, address := range []netip.Addr{server.IPv4, server.IPv6} {
			if answersNames(from, network, address, limit) != wanted {
				t.Errorf("it is not %t that %s answers %s over %s", wanted, address, from.Name, network)
			}
		}
	}
}

func TestOverlayAddressesAreShutToTheUnderlay(t *testing.T) {
	l := newLab(t)
	lab.Need(t, "nft")
	host, printer, outsider := l.Host("a"), l.Host("printer"), l.Host("outsider")
	lan, cafe := l.Wire(host, printer), l.Wire(host, outsider)
	a, b := routerOf(l, host, lan), l.Node("b")
	l.Link(b, a)
	printer.Gateway(lan.Port(a))
	outsider.Gateway(cafe.Port(a))
	for _, name := range []string{"all", cafe.Port(a).Name} {
		a.Sysctl("net.ipv4.conf."+name+".rp_filter", "0")
	}
	a.Configure("dns {}")
	l.Start(a, b)
	b.Reach(a.IPv4)

	for _, from := range []*lab.Host{a.Host, b.Host, printer} {
		expectNames(t, from, a, true)
	}
	expectNames(t, outsider, a, false)

	// Another program's socket hears nothing before the honest datagram that comes last.
	const port = 4000
	send := func(h *lab.Host, from, to netip.Addr, text string) {
		h.Inject(lab.Datagram{From: netip.AddrPortFrom(from, port), To: netip.AddrPortFrom(to, port), Data: []byte(text)})
	}
	expectOnlyHonest := func(socket *net.UDPConn) {
		l.Check(socket.SetReadDeadline(time.Now().Add(lab.Patience)), "set a deadline")
		for buffer := make([]byte, 100); ; {
			size, err := socket.Read(buffer)
			if l.Check(err, "read a datagram"); string(buffer[:size]) == "honest" {
				return
			}
			t.Errorf("the outsider's datagram %q was delivered", buffer[:size])
		}
	}
	socket := a.ListenUDP(netip.AddrPortFrom(netip.IPv4Unspecified(), port))
	for _, ends := range [][2]netip.Addr{
		{cafe.Port(outsider).IPv4, a.IPv4}, {b.IPv4, a.IPv4}, {lan.Port(printer).IPv4, a.IPv4}, {b.IPv4, cafe.Port(a).IPv4},
	} {
		send(outsider, ends[0], ends[1], fmt.Sprint(ends))
	}
	send(outsider, cafe.Port(outsider).IPv4, cafe.Port(a).IPv4, "honest")
	expectOnlyHonest(socket)

	// The router passes on what its LAN sends, and nothing in that LAN's name.
	a.Forward()
	beyond := b.ListenUDP(netip.AddrPortFrom(b.IPv4, port))
	b.Reach(lan.Port(printer).IPv4)
	send(outsider, lan.Port(printer).IPv4, b.IPv4, "forged")
	send(printer, lan.Port(printer).IPv4, b.IPv4, "honest")
	expectOnlyHonest(beyond)

	a.Configure("dns {}", fmt.Sprintf("subnets { admit = [%q, %q] }", cafe.IPv4, cafe.IPv6))
	a.Reload()
	outsider.Reach(a.IPv4)
	expectNames(t, outsider, a, true)
}

func TestARouterInItsOwnSubnetComesBackToARestartedNode(t *testing.T) {
	l := newLab(t)
	hub, gateway, host := l.Node("hub"), l.Host("gateway"), l.Host("router")
	near, lan := l.Wire(hub, gateway), l.Wire(gateway, host)
	router := routerOf(l, host, lan)
	gateway.Forward()
	hub.Gateway(near.Port(gateway))
	router.Gateway(lan.Port(gateway))
	router.DialAt("hub", near.Port(hub).Endpoint())
	l.Start(hub, router)
	awaitKernelRoute(l, hub, true, lan.Port(gateway).IPv4)
	l.Wait("the hub has saved what it knows", func() bool {

		var archive struct{ Certificates []string }
		err := json.Unmarshal([]byte(hub.Try("cat", hub.Path("members.json")).Stdout), &archive)
		return err == nil && len(archive.Certificates) == 2 && strings.Contains(l.ReadFile(hub.Path("routes.json")), lan.Port(router).IPv4.String())

	})

	hub.Kill()
	router.Stop()
	l.Start(hub)
	expectUnreachable(t, hub, lan.Port(gateway).IPv4)
	l.Start(router)
	hub.Reach(router.IPv4)
}

func TestWithNoPrivilegeANodeWarnsAndShutsItsOwnListeners(t *testing.T) {
	l := newLab(t)
	a, b, outsider := l.Node("a"), l.Node("b"), l.Host("outsider")
	l.Link(b, a)
	outsider.Gateway(l.Wire(a, outsider).Port(a))
	a.Configure("dns {}", servesHealth)
	a.Unprivileged("net_bind_service")
	a.Run("sh", "-ec", fmt.Sprintf(`ip tuntap add plait0 mode tun multi_queue user %d; ip link set plait0 mtu 1380 up
		ip address add %s/16 dev plait0; ip address add %s/64 dev plait0 nodad`, lab.NobodyID, a.IPv4, a.IPv6))
	l.Start(a, b)
	b.Reach(a.IPv4)
	expectNames(t, a.Host, a, true)
	expectNames(t, b.Host, a, true)
	expectNames(t, outsider, a, false)
	if warning := a.AwaitWarning("open to the machine's other networks"); !strings.Contains(warning, "CAP_NET_ADMIN") {
		t.Errorf("the warning is %q", warning)
	}
	awaitHealthy(l, a)
	a.Run("ip", "link", "set", "plait0", "down")
	awaitFault(l, a, "bring it up")
}

func TestAHostWithIPv6OffJoinsOverIPv4(t *testing.T) {
	l := newLab(t)
	s := newRemoteSite(t, l)
	client := s.client
	client.Sysctl("net.ipv6.conf.all.disable_ipv6", "1")
	client.Configure("dns {}", "discovery { lan = true }", servesHealth)
	l.Start(client, s.router)
	awaitKernelRoute(l, client, true, s.far[0])
	client.Reach(s.far[0])
	client.AwaitWarning("IPv6 is off")
	if warnings := client.Status().Warnings; len(warnings) != 1 {
		t.Errorf("the warnings are %q", warnings)
	}
	awaitHealthy(l, client)

	client.Sysctl("net.ipv6.conf.all.disable_ipv6", "0")
	client.Reach(s.far[1])
	expectNames(t, s.router.Host, client, true)
}

func TestMembersStayInTheTunnelBesideALANInTheOverlaysRange(t *testing.T) {
	l := newLab(t)
	a, b, neighbour := l.Node("a"), l.Node("b"), l.Host("neighbour")
	l.Link(a, b)
	lan := l.Wire(a, neighbour)
	for _, address := range []string{"10.99.0.2/24", "10.99.0.200/24", "fd99::2/64"} {
		neighbour.AddAddress(lan.Port(neighbour).Name, netip.MustParsePrefix(address))
	}
	a.AddAddress(lan.Port(a).Name, netip.MustParsePrefix("fd99::100/64"))
	a.Configure(servesHealth)
	l.Start(a, b)
	b.Reach(a.IPv4)
	a.AddAddress(lan.Port(a).Name, netip.MustParsePrefix("10.99.0.100/24"))

	a.AwaitWarning("10.99.0.0/24 through eth1")
	a.AwaitWarning("fd99::/64 through eth1")
	awaitKernelRoute(l, a, true, b.IPv4, b.IPv6)
	a.SendTCP(b, b.IPv4, 1e5)
	a.SendTCP(b, b.IPv6, 1e5)
	a.Reach(netip.MustParseAddr("10.99.0.200"))
	awaitHealthy(l, a)

	// The LAN gains nothing by keeping the node from its peers.
	b.Stop()
	a.Stop()
	l.Start(a)
	if a.InterfaceTo(b.IPv4) != "plait0" {
		t.Error("after a restart, an absent member's address belongs to the LAN")
	}
}

func TestTwoMeshesInOneRangeShareAHost(t *testing.T) {
	l := newLab(t)
	a, b, far := l.Node("a"), l.Node("b"), l.Host("far")
	l.Link(a, b)
	wire, plait := l.Wire(a, far), lab.Binary(t)
	a.Run(plait, "ca", "init", "--dir", "ca2", "--network", "10.99.0.0/16")
	a.Run(plait, "ca", "issue", "twin", "--dir", "ca2", "--out", "twin", "--address", "10.99.0.50")
	a.Run(plait, "ca", "issue", "far", "--dir", "ca2", "--out", "far", "--address", "10.99.0.51")
	l.WriteFile(l.Path("twin", "plait.hcl"), fmt.Sprintf("listen = []\ninterface { name = \"plait1\" }\npeer \"far\" { address = %q }\n", wire.Port(far).Endpoint()))
	l.Start(a, b)
	far.Spawn(plait, "run", "-c", "far")
	twin := a.Spawn(plait, "run", "-c", "twin")

	a.AwaitWarning("10.99.0.0/16 through plait1")
	a.Reach(b.IPv4)
	a.Reach(netip.MustParseAddr("10.99.0.51"))
	twin.Stop()
	l.Wait("the warning has gone", func() bool { return len(a.Status().Warnings) == 0 })
	if log := a.Log() + twin.Log(); strings.Contains(log, "mended") {
		t.Errorf("the daemons undid each other's work:\n%s", log)
	}
}

func TestDiscoveryNeedsOnlyLinkLocalAddresses(t *testing.T) {
	l := newLab(t)
	a, b := l.Node("a"), l.Node("b")
	l.Wire(a, l.Host("other")) // so that fe80::/64 is on two interfaces
	cable := l.Wire(a, b)
	for _, n := range []*lab.Node{a, b} {
		n.Run("ip", "address", "flush", "dev", cable.Port(n).Name, "scope", "global")
		n.Configure("discovery { lan = true }")
	}
	l.Start(a, b)
	a.AwaitCarrier(b, status.UDP)
	a.SendTCP(b, b.IPv4, 1e6)
}

func TestASubnetThatSwallowsANewcomerIsNamed(t *testing.T) {
	l := newLab(t)
	hub, gateway, newcomer := l.Node("hub"), l.Host("gateway"), l.Node("newcomer")
	near, far := l.Wire(hub, gateway), l.Wire(gateway, newcomer)
	subnet := netip.PrefixFrom(far.IPv4.Addr(), 23).Masked()
	router := l.Node("router", "--subnet", subnet.String())
	l.Wire(l.Host("x"), l.Host("y")) // takes the subnet's other half
	router.AddAddress("lo", netip.PrefixFrom(far.IPv4.Addr().Next().Next().Next(), 32))
	l.Link(router, hub)
	gateway.Forward()
	hub.Gateway(near.Port(gateway))
	newcomer.Gateway(far.Port(gateway))
	newcomer.DialAt("hub", near.Port(hub).Endpoint())
	address := far.Port(newcomer).IPv4
	l.Start(hub, router)
	awaitKernelRoute(l, hub, true, address)

	l.Start(newcomer)
	if warning := hub.AwaitWarning(address.String()); !strings.Contains(warning, subnet.String()) {
		t.Errorf("the warning is %q", warning)
	}
	hub.Configure(fmt.Sprintf("subnets { decline = [%q] }", address))
	hub.Reload()
	newcomer.Reach(hub.IPv4)
	l.Wait("the warning has gone", func() bool { return len(hub.Status().Warnings) == 0 })
	newcomer.AwaitWarning(fmt.Sprintf("subnet %s contains this machine's own address %s", subnet, address))
}

func TestECNBitsCrossTheTunnelAndStayOffItsDatagrams(t *testing.T) {
	l := newLab(t)
	lab.Need(t, "ping")
	pair := l.Line("a", "b")
	a, b := pair[0], pair[1]
	l.Start(a, b)
	a.AwaitCarrier(b, status.UDP)
	a.Reach(b.IPv4)
	inner, outer := b.Capture("plait0"), b.Capture("eth0")
	for _, bits := range []string{"1", "2", "3"} {
		a.Run("ping", "-c", "1", "-w", "30", "-Q", bits, b.IPv4.String())
	}
	codepoints := func(packets lab.Packets, protocol byte) (seen [4]bool) {
		for _, p := range packets {
			if p[0]>>4 == 4 && p[9] == protocol {
				seen[p[1]&3] = true
			}
		}
		return seen
	}
	const icmp, udp = 1, 17
	if in, out := codepoints(inner.Stop(), icmp), codepoints(outer.Stop(), udp); !in[1] || !in[2] || !in[3] || out != [4]bool{true} {
		t.Errorf("the codepoints seen are %v inside, and %v outside", in, out)
	}
}
