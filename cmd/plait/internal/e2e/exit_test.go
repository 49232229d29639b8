//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// webAddresses are those of a server on the lab's internet.
var webAddresses = []netip.Addr{netip.MustParseAddr("203.0.113.80"), netip.MustParseAddr("2001:db8::80")}

// world is a laptop in a café, and two exits. The web server is also the internet's
// router. Nothing but an exit translates addresses, so it sees which way a packet came.
type world struct {
	t                    *testing.T
	l                    *lab.Lab
	laptop, office, home *lab.Node
	web, cafe            *lab.Host
	internet, wifi       *lab.Segment
}

func newWorld(t *testing.T, l *lab.Lab, grants ...string) *world {
	lab.Need(t, "nft")
	w := &world{t: t, l: l, laptop: l.Node("laptop"), web: l.Host("web"), cafe: l.Host("cafe")}
	w.office, w.home = l.Node("office", grants...), l.Node("home", "--exit")
	w.internet, w.wifi = l.LAN(w.web, w.office, w.home, w.cafe), l.Wire(w.laptop, w.cafe)
	for _, h := range []*lab.Host{w.office.Host, w.home.Host, w.cafe} {
		h.Gateway(w.internet.Port(w.web))
	}
	for _, exit := range []*lab.Node{w.office, w.home} {
		exit.Sysctl("net.ipv4.ip_forward", "0")
		w.laptop.DialAt(exit.Name, w.internet.Port(exit).Endpoint())
	}
	w.home.Dial(w.office)
	w.web.Forward()
	w.cafe.Forward()
	w.web.Route(w.wifi.IPv4, w.internet.Port(w.cafe).IPv4)
	w.web.Route(w.wifi.IPv6, w.internet.Port(w.cafe).IPv6)
	w.laptop.Gateway(w.wifi.Port(w.cafe))
	w.laptop.Sysctl("net.ipv4.conf.all.rp_filter", "1")
	for _, address := range webAddresses {
		w.web.AddAddress("lo", netip.PrefixFrom(address, address.BitLen()))
	}
	tellAddresses(w.web)
	return w
}

// tellAddresses has port 80 of a host tell each client what its address is.
func tellAddresses(h *lab.Host) {
	listener := h.ListenTCP(netip.AddrPortFrom(netip.IPv6Unspecified(), 80))
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = fmt.Fprint(conn, conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap())
			conn.Close()
		}
	}()
}

// seenAs returns what a server of tellAddresses says, or no address.
func seenAs(h *lab.Host, server netip.Addr, limit time.Duration) netip.Addr {
	conn, err := h.Connect("tcp", netip.AddrPortFrom(server, 80), limit)
	if err != nil {
		return netip.Addr{}
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(limit))
	text, _ := io.ReadAll(conn)
	address, _ := netip.ParseAddr(string(text))
	return address
}

// awaitSeenAs waits until both IP versions of a host's traffic reach the web from a port.
func (w *world) awaitSeenAs(h *lab.Host, port *lab.Port) {
	w.t.Helper()
	for i, want := range []netip.Addr{port.IPv4, port.IPv6} {
		w.l.Wait(fmt.Sprintf("the web sees %s as %s", h.Name, want), func() bool { return seenAs(h, webAddresses[i], 200*time.Millisecond) == want })
	}
}

func (w *world) awaitExit(exit *lab.Node) {
	w.t.Helper()
	w.awaitSeenAs(w.laptop.Host, w.internet.Port(exit))
}

// watchForLeaks returns a check that the laptop has since sent nothing to the web in the clear.
func (w *world) watchForLeaks() (check func()) {
	capture := w.cafe.Capture(w.wifi.Port(w.cafe).Name)
	return func() {
		w.t.Helper()
		for _, p := range capture.Stop() {
			to, _ := netip.AddrFromSlice(p[16:20])
			if p[0]>>4 == 6 {
				to, _ = netip.AddrFromSlice(p[24:40])
			}
			if slices.Contains(webAddresses, to) {
				w.t.Fatalf("a packet for %s left outside the tunnel: %x", to, p)
			}
		}
	}
}

// tryToLeak sends to the web as programs may: by the routes, from the laptop's own address, and by its interface.
func (w *world) tryToLeak() {
	port := w.wifi.Port(w.laptop)
	for i, own := range []netip.Addr{port.IPv4, port.IPv6} {
		seenAs(w.laptop.Host, webAddresses[i], 50*time.Millisecond)
		for _, from := range []string{own.String(), port.Name} {
			w.laptop.Try("ping", "-n", "-c1", "-W0.05", "-I", from, webAddresses[i].String())
		}
	}
}

// fullHostState adds the rules and the sysctls to hostState.
func fullHostState(n *lab.Node) string {
	return hostState(n) + n.Run("sh", "-c", "ip -4 rule; ip -6 rule; cd /proc/sys/net; grep -s . ipv4/ip_forward ipv[46]/conf/*/forwarding ipv6/conf/*/accept_ra ipv4/conf/*/src_valid_mark")
}

func expectState(t *testing.T, n *lab.Node, want string) {
	t.Helper()
	if got := fullHostState(n); got != want {
		t.Errorf("%s was\n%s\nand is now\n%s", n.Name, want, got)
	}
}

const viaBoth = `exit { via = ["office", "home"] }`

func TestAnExitCarriesAllOfItsClientsTrafficAndNobodyElses(t *testing.T) {
	l := newLab(t)
	w := newWorld(t, l, "--exit")
	laptop, office := w.laptop, w.office
	printer := l.Host("printer")
	lan, publicLAN := l.Wire(office, printer), netip.MustParsePrefix("198.51.100.0/24")
	printer.Gateway(lan.Port(office))
	office.AddAddress(lan.Port(office).Name, netip.PrefixFrom(publicLAN.Addr().Next(), 24))
	shut := []netip.Addr{lan.Port(printer).IPv4, lan.Port(printer).IPv6, publicLAN.Addr().Next().Next(), publicLAN.Addr().Next(), netip.MustParseAddr("169.254.7.7")}
	printer.AddAddress(lan.Port(printer).Name, netip.PrefixFrom(shut[2], 24))
	w.web.AddAddress("lo", netip.PrefixFrom(shut[4], 32))
	w.web.Route(lan.IPv4, w.internet.Port(office).IPv4)
	w.web.Route(netip.MustParsePrefix("10.99.0.0/16"), w.internet.Port(office).IPv4)
	before := map[*lab.Node]string{laptop: fullHostState(laptop), office: fullHostState(office)}
	startPromptly(l, laptop, office, w.home)
	laptop.Reach(office.IPv4)
	w.awaitSeenAs(laptop.Host, w.wifi.Port(laptop))

	linksHeld, ping := watchLinks(t, laptop), laptop.Pinger(office.IPv4)
	laptop.Configure(viaBoth)
	noLeak := w.watchForLeaks()
	l.Wait("the office serves", func() bool { return len(office.Status().Warnings) == 0 && laptop.RouteTo(office).Via != "" })
	laptop.Reload()
	if by := laptop.InterfaceTo(webAddresses[0]); by != "plait0" {
		t.Errorf("when the reload returns, the web is reached by %q", by)
	}
	w.tryToLeak()
	w.awaitExit(office)
	w.awaitSeenAs(w.home.Host, w.internet.Port(w.home))
	if exit := laptop.Status().Exit; exit == nil || *exit != (status.Exit{IPv4: "office", IPv6: "office"}) {
		t.Errorf("the status has the exit %v", exit)
	}
	for _, address := range webAddresses {
		laptop.SendTCP(w.web, address, 2e6)
		laptop.SendUDP(w.web, address, 3, 4000)
	}
	// A route from the café's DHCP server does not count.
	laptop.Route(netip.PrefixFrom(webAddresses[0], 32), w.wifi.Port(w.cafe).IPv4)
	w.tryToLeak()
	w.awaitExit(office)
	laptop.Run("ip", "route", "del", webAddresses[0].String())
	noLeak()

	laptop.Run("ping", "-n", "-c1", "-I", "plait0", webAddresses[0].String())
	for _, address := range shut {
		if laptop.Try("ping", "-n", "-c1", "-W0.15", "-I", "plait0", address.String()).Code == 0 {
			t.Errorf("the exit opens %s", address)
		}
	}
	capture := laptop.Capture("plait0")
	if w.web.Ping(lan.Port(printer).IPv4, 100, 150*time.Millisecond) {
		t.Error("the exit routes from the internet to its LAN")
	}
	w.web.Try("ping", "-n", "-c1", "-W0.15", "-I", webAddresses[0].String(), "-p", "6f7574736964", laptop.IPv4.String())
	if capture.Stop().Contain("outsid") {
		t.Error("the exit lets the internet send to its client unasked")
	}

	laptop.Reach(w.wifi.Port(w.cafe).IPv4)
	laptop.Configure("exit {", `via = "office"`, "lan = false", "}")
	laptop.Reload()
	l.Wait("the café's router is out of reach", func() bool {
		return !laptop.Ping(w.wifi.Port(w.cafe).IPv4, 100, 100*time.Millisecond) && !laptop.Ping(w.wifi.Port(w.cafe).IPv6, 100, 100*time.Millisecond)
	})
	w.cafe.Run("ip", "neigh", "flush", "all")
	w.awaitExit(office)
	laptop.Configure()
	laptop.Reload()
	w.awaitSeenAs(laptop.Host, w.wifi.Port(laptop))
	expectNoLoss(t, ping)
	linksHeld()

	for n, state := range before {
		n.Stop()
		expectState(t, n, state)
	}
}

func TestWithNoExitOrNoDaemonNothingLeaks(t *testing.T) {
	l := newLab(t)
	w := newWorld(t, l, "--exit")
	laptop, office := w.laptop, w.office
	before, officeBefore := fullHostState(laptop), fullHostState(office)
	laptop.Configure(viaBoth)
	noLeak := w.watchForLeaks()
	l.Start(laptop)
	laptop.AwaitWarning("there is no exit, so the internet is out of reach; office is out of reach; home is out of reach")
	w.tryToLeak()
	expectUnreachable(t, laptop, webAddresses...)
	l.Start(office)
	w.awaitExit(office)

	// The laptop roams, and its network manager flushes the rules.
	w.wifi.Port(laptop).Roam()
	laptop.Gateway(w.wifi.Port(w.cafe))
	w.awaitExit(office)
	laptop.Freeze()
	laptop.Run("sh", "-c", "for v in 4 6; do for p in 7520 7522; do ip -$v rule del pref $p; done; done")
	w.tryToLeak()
	laptop.Thaw()
	laptop.AwaitLog("routing rules")
	w.awaitExit(office)
	if refused := laptop.TryPlait("cleanup"); refused.Code == 0 || !strings.Contains(refused.Stderr, "the node is running") {
		t.Errorf("beside a running node, cleanup gives %v", refused)
	}

	laptop.Kill()
	w.tryToLeak()
	expectUnreachable(t, laptop, webAddresses...)
	l.Start(laptop)
	w.awaitExit(office)
	laptop.Kill()
	noLeak()
	laptop.Plait("cleanup")
	w.awaitSeenAs(laptop.Host, w.wifi.Port(laptop))
	if got := fullHostState(laptop); got[strings.LastIndex(got, "\n0:"):] != before[strings.LastIndex(before, "\n0:"):] || strings.Contains(got, "plait") || strings.Contains(got, "proto 76") {
		t.Errorf("cleanup has left\n%s", got)
	}

	// The next run restores what a killed exit had changed.
	office.Kill()
	l.Start(office)
	office.Stop()
	expectState(t, office, officeBefore)
}

func TestTheSecondExitTakesOver(t *testing.T) {
	l := newLab(t)
	w := newWorld(t, l, "--exit")
	laptop, office := w.laptop, w.office
	laptop.Configure(viaBoth)
	startPromptly(l, laptop, office, w.home)
	uplink := w.internet.Port(w.web)
	for _, fault := range []struct {
		name     string
		do, undo func()
	}{
		{"loses its default routes", func() { office.Run("sh", "-c", "ip route del default; ip -6 route del default") }, func() {
			office.AwaitWarning("this node is no exit to the internet")
			office.Gateway(uplink)
		}},
		{"freezes", func() { office.Freeze() }, func() { office.Thaw() }},
	} {
		w.awaitExit(office)
		ping := laptop.Pinger(webAddresses[0])
		ping.Await(5)
		fault.do()
		w.awaitExit(w.home)
		t.Logf("the first exit %s: %v", fault.name, ping.Stop())
		fault.undo()
	}

	// A connection outlives a stall, though its packets take the other exit meanwhile.
	w.awaitExit(office)
	stream := laptop.Stream(w.web, webAddresses[0], 100e3)
	office.Freeze()
	w.awaitExit(w.home)
	l.Hold(500*time.Millisecond, "home is the exit", func() bool { return laptop.Status().Exit.IPv4 == "home" })
	office.Thaw()
	w.awaitExit(office)
	t.Log(stream.Stop())
}

// runBlock runs the commands of a recipe's shell block on a host, and returns what they print.
func runBlock(t *testing.T, h *lab.Host, block string) (said string) {
	t.Helper()
	for _, words := range commandsOf(t, block) {
		said += h.Run(words...)
	}
	return said
}

func TestTheRecipeForAnExitWorksAsWritten(t *testing.T) {
	l := newLab(t)
	w := newWorld(t, l)
	laptop, office := w.laptop, w.office
	commands, blocks := docBlocks(t, l, "docs/exit.md", "sh"), docBlocks(t, l, "docs/exit.md", "hcl")
	laptop.Prefix, office.Prefix = underTheUnit(t), underTheUnit(t)
	l.Start(laptop, office)
	laptop.Configure(blocks[0])
	runBlock(t, laptop.Host, commands[1])
	laptop.AwaitWarning(`office has no grant, which "plait ca renew office --exit" gives`)
	runBlock(t, office.Host, commands[0])
	w.awaitExit(office)
	if said := runBlock(t, laptop.Host, commands[1]); !strings.Contains(said, "office for IPv4, office for IPv6") {
		t.Errorf("the commands said:\n%s", said)
	}

	office.Configure(blocks[1])
	office.Reload()
	if laptop.Ping(webAddresses[0], 100, 200*time.Millisecond) {
		t.Error("the exit's firewall lets in a member that is not of the staff")
	}
	laptop.Run(lab.Binary(t), "ca", "renew", "laptop", "--group", "staff")
	laptop.Reload()
	w.awaitExit(office)
	if laptop.Ping(office.IPv4, 100, 200*time.Millisecond) {
		t.Error("the rule for the internet opens the exit itself")
	}

	laptop.Kill()
	runBlock(t, laptop.Host, commands[2])
	w.awaitSeenAs(laptop.Host, w.wifi.Port(laptop))
}

func TestWithoutPrivilegeAnExitAndItsClientSaySo(t *testing.T) {
	l := newLab(t)
	w := newWorld(t, l, "--exit")
	for _, n := range []*lab.Node{w.laptop, w.office} {
		n.SetTUNMode(0o666)
		n.Run("ip", "tuntap", "add", "plait0", "mode", "tun", "multi_queue", "user", fmt.Sprint(lab.NobodyID))
		n.AddAddress("plait0", netip.PrefixFrom(n.IPv4, 16))
		n.AddAddress("plait0", netip.PrefixFrom(n.IPv6, 64))
		n.Run("ip", "link", "set", "plait0", "up", "mtu", fmt.Sprint(defaultMTU))
		n.Unprivileged()
	}
	w.laptop.Configure(viaBoth, servesHealth)
	l.Start(w.laptop, w.office)
	awaitFault(l, w.laptop, "may not take the exit")
	w.office.AwaitWarning("this node is no exit to the internet: that needs nftables")
	w.laptop.Reach(w.office.IPv4)
}
