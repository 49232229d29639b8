//go:build linux

package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

const servesHealth = `admin { http = "127.0.0.1:7525" }`

// health returns the body of /healthz, and whether its status was 200.
func health(l *lab.Lab, n *lab.Node) (body string, ok bool) {
	conn, err := n.Connect("tcp", netip.MustParseAddrPort("127.0.0.1:7525"), lab.Patience)
	l.Check(err, "connect to the page")
	defer conn.Close()
	_, err = io.WriteString(conn, "GET /healthz HTTP/1.0\r\nHost: 127.0.0.1:7525\r\n\r\n")
	l.Check(err, "ask for /healthz")
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	l.Check(err, "read /healthz")
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	l.Check(err, "read /healthz")
	return string(text), response.StatusCode == http.StatusOK
}

func awaitHealthy(l *lab.Lab, n *lab.Node) {
	l.Wait(n.Name+" is healthy", func() bool { _, ok := health(l, n); return ok })
}

func awaitFault(l *lab.Lab, n *lab.Node, text string) {
	l.Wait(fmt.Sprintf("%s is unhealthy for %q", n.Name, text), func() bool {
		body, ok := health(l, n)
		return !ok && strings.Contains(body, text)
	})
	n.AwaitWarning(text)
}

// hostState is all that a daemon may change on its host.
func hostState(n *lab.Node) string {
	return n.Run("sh", "-c", "ip -brief address; ip -4 route show table all; ip -6 route show table all; nft list ruleset")
}

// remoteSite is a client whose default route leads to the router of two subnets,
// so what misses the tunnel shows on the wire between them.
type remoteSite struct {
	client, router *lab.Node
	port           *lab.Port // the client's
	far            []netip.Addr
}

func newRemoteSite(t *testing.T, l *lab.Lab) remoteSite {
	lab.Need(t, "nft")
	s := remoteSite{
		client: l.Node("client"), router: l.Node("router", "--subnet", "192.168.7.0/24", "--subnet", "fd07::/64"),
		far: []netip.Addr{netip.MustParseAddr("192.168.7.9"), netip.MustParseAddr("fd07::9")},
	}
	wire := l.Link(s.client, s.router)
	s.port = wire.Port(s.client)
	s.client.Gateway(wire.Port(s.router))
	for _, address := range s.far {
		s.router.AddAddress("lo", netip.PrefixFrom(address, address.BitLen()))
	}
	return s
}

// expectUnreachable fails the test unless the kernel refuses each address at once.
func expectUnreachable(t *testing.T, n *lab.Node, addresses ...netip.Addr) {
	t.Helper()
	for _, address := range addresses {
		conn, err := n.Connect("udp", netip.AddrPortFrom(address, 9), lab.Patience)
		if err == nil {
			conn.Close()
		}
		if !errors.Is(err, syscall.EHOSTUNREACH) {
			t.Errorf("sending to %s gives %v, by interface %q", address, err, n.InterfaceTo(address))
		}
	}
}

func TestWhatAnotherProgramBreaksIsMended(t *testing.T) {
	l := newLab(t)
	s := newRemoteSite(t, l)
	client := s.client
	client.Configure(servesHealth, "dns {}")
	startPromptly(l, client, s.router)
	awaitKernelRoute(l, client, true, s.far...)
	whole := func() bool {
		for _, address := range append(s.far, s.router.IPv4, s.router.IPv6) {
			if !client.Ping(address, 100, silence) || client.InterfaceTo(address) != "plait0" {
				return false
			}
		}
		return strings.Contains(client.Try("ip", "link", "show", "plait0").Stdout, "mtu 1380") &&
			strings.Contains(client.Run("ip", "route", "show", "type", "unreachable"), "192.168.7.0/24") &&
			strings.Contains(client.Run("nft", "list", "ruleset"), "drop") && !strings.Contains(client.Run("nft", "list", "ruleset"), "dormant")
	}

	// Until the daemon gets to it, nothing takes the default route.
	client.Freeze()
	client.Run("ip", "link", "set", "plait0", "down")
	expectUnreachable(t, client, append(s.far, s.router.IPv4, s.router.IPv6)...)
	client.Run("ip", "link", "set", "plait0", "up")
	client.Thaw()
	l.Wait("all works after down and up", whole)

	// This allows for a loaded machine, and is too short for the pass that needs no event.
	const limit = 6 * time.Second
	for _, damage := range []string{
		"ip link set plait0 down",
		"ip address flush dev plait0",
		"ip route flush dev plait0; ip -6 route flush dev plait0",
		"ip route flush table local dev plait0",
		"ip route flush type unreachable",
		"ip link set plait0 mtu 1000",
		"ip link set plait0 carrier off",
		"ip link set plait0 down name other0",
		"ip link delete plait0",
		"nft flush ruleset",
		"nft flush table inet plait_plait0",
		"nft add table inet plait_plait0 '{ flags dormant; }'",
	} {
		client.Run("sh", "-c", damage)
		t.Logf("%s: mended in %v", damage, l.WaitFor(limit, "all works after "+damage, whole))
	}
	awaitHealthy(l, client)
	client.AwaitLog("mended")
	client.SendTCP(s.router, s.far[0], 1e6)
	if !answersNames(s.router.Host, "udp", client.IPv4, lab.Patience) || !client.Status().Offloads["tun_tso"] {
		t.Error("the device was made anew without its name server or its offloads")
	}
}

func TestWhatCannotBeMendedMakesTheNodeUnhealthy(t *testing.T) {
	l := newLab(t)
	s := newRemoteSite(t, l)
	client, gateway := s.client, l.Between(s.client, s.router).Port(s.router).IPv4.String()
	client.Configure(servesHealth)
	l.Start(client, s.router)
	awaitKernelRoute(l, client, true, s.far...)

	for _, c := range []struct{ damage, cause, repair string }{
		{"ip route add 192.168.7.0/24 via " + gateway, "192.168.7.0/24 through eth0", "ip route del 192.168.7.0/24 via " + gateway},
		{"ip route add 10.99.0.2 via " + gateway, "10.99.0.2", "ip route del 10.99.0.2 via " + gateway},
		{"ip route add default via " + gateway + " table 9; ip rule add to 192.168.7.0/24 table 9", "ip rule", "ip rule del table 9"},
		{"ip address add fd07::100/128 dev plait0 nodad", "from fd07::100", "ip address del fd07::100/128 dev plait0"},
		{"echo 1 >/proc/sys/net/ipv6/conf/plait0/disable_ipv6", "conf.plait0.disable_ipv6=0", "echo 0 >/proc/sys/net/ipv6/conf/plait0/disable_ipv6"},
	} {
		client.Run("sh", "-c", c.damage)
		awaitFault(l, client, c.cause)
		client.Run("sh", "-c", c.repair)
		awaitHealthy(l, client)
		awaitKernelRoute(l, client, true, s.far...)
	}

	rival := client.Spawn("timeout", "60", "sh", "-c", "while :; do ip link set plait0 down; sleep 0.05; done")
	awaitFault(l, client, "keeps changing")
	rival.Stop()
	awaitHealthy(l, client)
	client.Reach(s.far[1])

	elsewhere := l.Host("elsewhere").Spawn("sleep", "60")
	client.Run("ip", "link", "set", "plait0", "netns", fmt.Sprint(elsewhere.PID()))
	awaitFault(l, client, "another network namespace")
	expectUnreachable(t, client, s.far...)
}

func TestASubnetWithNoRouterIsUnreachable(t *testing.T) {
	l := newLab(t)
	s := newRemoteSite(t, l)
	client := s.client
	before := hostState(client)
	stopsClean := func() {
		t.Helper()
		if client.Stop(); hostState(client) != before {
			t.Errorf("the host was\n%s\nand is now\n%s", before, hostState(client))
		}
	}
	l.Start(client, s.router)
	awaitKernelRoute(l, client, true, s.far...)

	s.router.Stop()
	awaitKernelRoute(l, client, false, s.far...)
	expectUnreachable(t, client, s.far...)
	client.AwaitWarning("subnet 192.168.7.0/24 is unreachable")

	client.Configure("subnets { fallback = true }")
	client.Reload()
	l.Wait("the default route serves", func() bool { return client.InterfaceTo(s.far[0]) == s.port.Name })
	client.Configure()
	client.Reload()
	l.Wait("it no longer does", func() bool { return client.InterfaceTo(s.far[0]) == "" })

	// A restart, after which no record tells of the router, opens no gap.
	client.Kill()
	expectUnreachable(t, client, s.far...)
	l.Start(client)
	expectUnreachable(t, client, s.far...)
	stopsClean()
	l.Start(client)
	expectUnreachable(t, client, s.far...)

	// What a killed daemon left goes at the next start, whatever its interface.
	for _, next := range []string{`interface { name = "mesh0" }`, `interface { mode = "none" }`} {
		client.Kill()
		client.Configure(next)
		l.Start(client)
	}
	stopsClean()

	client.Configure()
	l.Start(client)
	expectUnreachable(t, client, s.far...)
	client.Run(lab.Binary(t), "ca", "revoke", "router", "--dir", l.CA())
	client.Plait("revocations", "load", l.Path("ca", "revoked.crl"))
	l.Wait("a revoked router's subnet is let go", func() bool { return client.InterfaceTo(s.far[0]) == s.port.Name })
}
