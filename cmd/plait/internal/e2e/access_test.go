//go:build linux

package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

func TestTwoCommandsRevokeANodeEverywhere(t *testing.T) {
	l := newLab(t)
	ring := l.Ring("a", "b", "stolen", "d")
	a, b, stolen, d := ring[0], ring[1], ring[2], ring[3]
	configure(ring, `strategy "gossip" { `+byHops+` }`)
	startPromptly(l, ring...)
	stolen.Reach(a.IPv4)
	stolen.Reach(d.IPv4)
	l.Wait("a and b use their own link", func() bool { return a.RouteTo(b).Via == b.Name && b.RouteTo(a).Via == a.Name })
	a.Reach(b.IPv4)
	innocent := a.Pinger(b.IPv4)

	a.Run(lab.Binary(t), "ca", "revoke", "stolen", "--dir", l.CA())
	start := time.Now()
	if said := a.Plait("revocations", "load", l.Path("ca", "revoked.crl")); !strings.Contains(said, "Nodes revoked: 1") {
		t.Errorf("the command said %q", said)
	}
	l.Wait("the node has no link", func() bool {
		return !slices.ContainsFunc(stolen.Peers(), func(peer status.Peer) bool { return peer.State == status.Up })
	})
	t.Log("cut off after", time.Since(start).Round(time.Millisecond))
	innocent.Await(10)
	expectNoLoss(t, innocent)

	for _, n := range []*lab.Node{a, b, d} {
		if stolen.Ping(n.IPv4, 84, 100*time.Millisecond) {
			t.Errorf("%s still answers", n.Name)
		}
	}
	a.Stop()
	b.Stop()
	d.Stop()
	l.Start(d)
	d.AwaitWarning("the certificate of stolen is revoked")
}

func TestTheFirewallJudgesKernelTrafficByGroup(t *testing.T) {
	l := newLab(t)
	server, admin, guest := l.Node("server"), l.Node("admin", "--group", "admin"), l.Node("guest")
	l.Link(admin, server)
	l.Link(guest, server)
	const pings, admins = `allow { protocol = "icmp" }`, `allow { groups = ["admin"] }`
	l.Start(server, admin, guest)

	// A connection that is older than the block goes on, though the far end speaks next.
	web := guest.ListenTCP(netip.AddrPortFrom(guest.IPv4, 80))
	download, err := server.Connect("tcp", netip.AddrPortFrom(guest.IPv4, 80), lab.Patience)
	l.Check(err, "connect")
	defer download.Close()
	l.Check(download.(*net.TCPConn).SetKeepAlive(false), "turn keep-alives off")
	source, err := web.Accept()
	l.Check(err, "accept")
	server.Configure("firewall {", pings, admins, "}")
	server.Reload()
	fmt.Fprint(source, "page")
	l.Check(source.Close(), "close")
	_ = download.SetDeadline(time.Now().Add(lab.Patience))
	if page, err := io.ReadAll(download); string(page) != "page" {
		t.Errorf("the download gave %q, %v", page, err)
	}

	// mustBeStopped sends fragments or a super-packet, of which nothing may reach the device.
	mustBeStopped := func(from *lab.Node, conn net.Conn) {
		t.Helper()
		before, capture := drops(server), server.Capture("plait0")
		_, err := conn.Write([]byte(strings.Repeat("forbidden ", 1000)))
		l.Check(err, "write")
		l.Wait("the server drops packets", func() bool { return drops(server) > before })
		from.Reach(server.IPv4)
		if capture.Stop().Contain("forbidden") {
			t.Errorf("data from %s got through to %s", from.Name, conn.RemoteAddr())
		}
	}
	connect := func(from *lab.Node, network string, to netip.AddrPort) net.Conn {
		t.Helper()
		conn, err := from.Connect(network, to, lab.Patience)
		l.Check(err, "connect")
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}

	var open []net.Conn
	for _, address := range []netip.Addr{server.IPv4, server.IPv6} {
		admin.Reach(address)
		guest.Reach(address)
		admin.SendTCP(server, address, 4e6)
		admin.SendUDP(server, address, 5, 4000)

		service := netip.AddrPortFrom(address, 22)
		server.ListenTCP(service)
		open = append(open, connect(admin, "tcp", service), connect(admin, "udp", service))
		if conn, err := guest.Connect("tcp", service, 200*time.Millisecond); err == nil {
			_ = conn.Close()
			t.Errorf("the guest connected to %s", service)
		}
		mustBeStopped(guest, connect(guest, "udp", service))
	}

	own := server.Stream(guest, guest.IPv4, 1e6)
	server.Configure("firewall {", pings, "}")
	server.Reload()
	for _, conn := range open {
		mustBeStopped(admin, conn)
	}
	t.Log("the server's own connection:", own.Stop())
}

func TestANodeAnswersForMembersAndForNothingElse(t *testing.T) {
	l := newLab(t)
	line := l.Line("laptop", "office", "db")
	laptop, office, db := line[0], line[1], line[2]
	l.Start(line...)
	office.Configure("dns {}")
	office.Reload()
	laptop.Reach(db.IPv4)

	for network, server := range map[string]netip.Addr{"udp": office.IPv4, "tcp": office.IPv6} {
		laptop.Reach(server)
		dial := func(context.Context, string, string) (net.Conn, error) {
			return laptop.Connect(network, netip.AddrPortFrom(server, 53), lab.Patience)
		}
		resolver := net.Resolver{PreferGo: true, Dial: dial}
		found, err := resolver.LookupHost(t.Context(), "DB.plait.")
		if slices.Sort(found); err != nil || !slices.Equal(found, []string{db.IPv4.String(), db.IPv6.String()}) {
			t.Errorf("db.plait is %q, %v", found, err)
		}
		for address, name := range map[netip.Addr]string{db.IPv4: "db.plait.", office.IPv6: "office.plait."} {
			if found, err := resolver.LookupAddr(t.Context(), address.String()); !slices.Equal(found, []string{name}) {
				t.Errorf("%s is %q, %v", address, found, err)
			}
		}

		conn, err := dial(t.Context(), "", "")
		l.Check(err, "connect")
		client := dns.Client{Timeout: lab.Patience}
		for name, code := range map[string]int{"nobody.plait.": dns.RcodeNameError, "outside.test.": dns.RcodeRefused} {
			reply, _, err := client.ExchangeWithConn(new(dns.Msg).SetQuestion(name, dns.TypeA), &dns.Conn{Conn: conn})
			if err != nil || reply.Rcode != code || reply.RecursionAvailable {
				t.Errorf("for %s the reply is %v, %v", name, reply, err)
			}
		}
		_ = conn.Close()
	}
	underlay := netip.AddrPortFrom(l.Between(laptop, office).Port(office).IPv4, 53)
	if conn, err := laptop.Connect("tcp", underlay, lab.Patience); err == nil {
		_ = conn.Close()
		t.Error("the name server listens outside the mesh")
	}
}

// servePage has a node's host answer HTTP requests with the node's name.
func servePage(t *testing.T, n *lab.Node, at netip.AddrPort) {
	t.Helper()
	server := &http.Server{
		ReadHeaderTimeout: lab.Patience,
		Handler:           http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, n.Name) }),
	}
	listener := n.ListenTCP(at)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
}

func TestCurlWorksBothWaysWithNoPrivilege(t *testing.T) {
	lab.Need(t, "curl")
	l := newLab(t)
	line := l.Line("laptop", "relay", "server")
	laptop, relay, server := line[0], line[1], line[2]
	const userspace = `interface { mode = "userspace" }`
	settings := map[*lab.Node]string{laptop: userspace, relay: `interface { mode = "none" }`}
	laptop.Unprivileged()
	relay.Unprivileged()
	server.Unprivileged("net_admin")
	for n, own := range settings {
		n.Configure(own)
	}
	l.Start(line...)
	servePage(t, server, netip.MustParseAddrPort("[::]:80"))
	servePage(t, laptop, netip.MustParseAddrPort("127.0.0.1:8080"))
	server.Reach(laptop.IPv4)

	curl := func(from *lab.Node, args ...string) lab.Result {
		return from.Try(slices.Concat(lab.AsNobody(), []string{"curl", "-q", "--silent", "--show-error", "--max-time", "30", "--noproxy", ""}, args)...)
	}
	socks := func(host string) lab.Result {
		return curl(laptop, "--proxy", "socks5h://127.0.0.1:1080", "http://"+host)
	}
	direct := func(host string) lab.Result { return curl(server, "--proxy", "", "http://"+host) }
	expect := func(page string, got lab.Result) {
		t.Helper()
		if got.Stdout != page || (got.Code == 0) != (page != "") {
			t.Errorf("want the page %q, and got %v", page, got)
		}
	}

	settings[laptop] += "\nproxy { socks = \"127.0.0.1:1080\" }\nexpose {\nport = 80\nto = \"127.0.0.1:8080\"\n}"
	for _, strategy := range strategies {
		for _, n := range line {
			n.Configure(settings[n], lab.Strategy(strategy))
			n.Reload()
		}
		l.Wait("traffic follows "+strategy, func() bool {
			return server.Ping(laptop.IPv4, 84, time.Second) && laptop.RouteTo(server).Strategy == strategy
		})
		expect("server", socks("server.plait"))
		expect("laptop", direct(laptop.IPv4.String()))
	}
	expect("server", socks("server"))
	expect("server", socks(server.IPv4.String()))
	expect("server", socks("["+server.IPv6.String()+"]"))
	expect("laptop", direct("["+laptop.IPv6.String()+"]"))
	expect("", socks("nobody.plait"))
	expect("", socks("127.0.0.1:8080"))
	expect("", direct(laptop.IPv4.String()+":8080"))

	laptop.Configure(userspace, lab.Strategy(strategies[len(strategies)-1]))
	laptop.Reload()
	expect("", socks("server"))
	expect("", direct(laptop.IPv4.String()))
}

func TestTUNModeAndItsRoutesNeedOnlyNetAdmin(t *testing.T) {
	l := newLab(t)
	client, router := l.Node("client"), l.Node("router", "--subnet", "192.168.7.0/24")
	l.Link(client, router)
	behind := netip.MustParseAddr("192.168.7.1")
	router.AddAddress("lo", netip.PrefixFrom(behind, 32))
	client.Configure("dns { port = 5300 }")
	client.Unprivileged("net_admin")
	router.Unprivileged("net_admin")
	l.Start(client, router)
	if process := l.ReadFile(fmt.Sprintf("/proc/%d/status", client.PID())); !strings.Contains(process, "CapEff:\t0000000000001000") {
		t.Fatalf("the daemon has more than CAP_NET_ADMIN:\n%s", process)
	}
	awaitKernelRoute(l, client, true, behind)
	client.Reach(behind)
	client.SendTCP(router, behind, 1e6)
}
