//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

var (
	firstClient, firstClient6 = netip.MustParseAddr("10.98.0.2"), netip.MustParseAddr("fd98::2")
	secondClient              = firstClient.Next()
)

func gatewayAt(endpoint netip.Addr) string {
	return fmt.Sprintf("wireguard {\nnetwork = [\"10.98.0.0/24\", \"fd98::/64\"]\nendpoint = %q\n}", endpoint)
}

func newGateway(l *lab.Lab, flags ...string) *lab.Node {
	return l.Node("office", append(flags, "--subnet", "10.98.0.0/24,fd98::/64")...)
}

func clientsOf(l *lab.Lab, gateway *lab.Node) (clients []status.WireGuardClient) {
	l.Check(json.Unmarshal([]byte(gateway.Plait("wireguard", "list", "--json")), &clients), "read the list")
	return clients
}

// expectDropped pings, and waits for a node to count that as a drop. So the ping is not merely late.
func expectDropped(t *testing.T, l *lab.Lab, from *lab.Host, to netip.Addr, at *lab.Node, reason string) {
	t.Helper()
	before := at.Status().Drops[reason]
	if from.Ping(to, 84, 20*time.Millisecond) {
		t.Fatalf("%s reaches %s", from.Name, to)
	}
	l.Wait(fmt.Sprintf("%s drops the ping from %s to %s as %s", at.Name, from.Name, to, reason), func() bool { return at.Status().Drops[reason] > before })
}

func TestTheRecipeForWireGuardWorksAsWritten(t *testing.T) {
	l := newLab(t)
	script := strings.Join(docBlocks(t, l, "docs/wireguard.md", "sh"), "")
	steps := strings.Split(strings.ReplaceAll(strings.TrimSpace(script), "sudo ", ""), "\n")
	if len(steps) != 7 {
		t.Fatalf("the recipe's steps are %q", steps)
	}
	issue, run, add, up, ping, list, remove := steps[0], steps[1], steps[2], steps[3], steps[4], steps[5], steps[6]
	shell := func(line string) []string {
		return []string{"sh", "-c", "exec " + strings.Replace(strings.TrimSuffix(line, "&"), "plait", lab.Binary(t), 1)}
	}

	// The phone is behind NAT and a narrow link, and dials the second of the gateway's addresses.
	db, office, phone := l.Node("db", "--subnet", "192.168.7.0/24"), l.Host("office"), l.Host("phone")
	printer, outside := netip.MustParseAddr("192.168.7.50"), netip.MustParseAddr("192.0.2.80")
	db.AddAddress("lo", netip.PrefixFrom(printer, 32))
	internet := l.LAN(office)
	nat := l.NAT(lab.Cone, internet, phone)
	nat.Run("ip", "link", "set", nat.Inside.Port(nat).Name, "mtu", "1340")
	second := internet.Port(office).IPv4.Next().Next().Next()
	office.AddAddress(internet.Port(office).Name, netip.PrefixFrom(second, internet.IPv4.Bits()))
	phone.SetHosts(second.String() + " vpn.example.org")
	serveAddress(t, office, outside)
	db.DialAt(office.Name, l.Wire(db, office).Port(office).Endpoint())
	l.Start(db)

	office.Run(shell(issue)...)
	config := l.Path("office", "plait.hcl")
	l.WriteFile(config, l.ReadFile(config)+docBlocks(t, l, "docs/wireguard.md", "hcl")[0])
	daemon := office.Spawn(shell(run)...)
	l.Wait("office routes to db's subnet", func() bool { return office.InterfaceTo(printer) == "plait0" })
	office.Run(shell(add)...)
	phone.WireGuardUp(up)
	phone.Reach(db.IPv4)
	phone.Run("sh", "-c", ping)

	phone.SendTCP(db, printer, 2e6)
	db.SendTCP(phone, firstClient, 2e6)
	office.SendTCP(phone, firstClient, 2e6)
	db.SendUDP(phone, firstClient, 5, defaultMTU-28)
	phone.SendUDP(db, db.IPv4, 5, 4000)
	for name, want := range map[string]netip.Addr{"db": db.IPv4, "www.outside.test.": outside} {
		if found := phone.Lookup(name); !slices.Contains(found, want) {
			t.Errorf("the phone finds %s at %v", name, found)
		}
	}
	if said := office.Run(shell(list)...); !regexp.MustCompile(`phone +10.98.0.2 +[\d.:]+ +\w+ ago +2.\d+ MB +4.\d+ MB`).MatchString(said) {
		t.Errorf("the list is\n%s", said)
	}
	if said := office.Run(shell("plait status -c office")...); strings.Contains(strings.ToLower(said), "warning") {
		t.Errorf("the gateway warns:\n%s", said)
	}
	private := regexp.MustCompile(`PrivateKey = (.{44})`).FindStringSubmatch(l.ReadFile(l.Path("phone.conf")))[1]
	if office.Try("grep", "-r", "-F", "-D", "skip", private, "office").Code != 1 || strings.Contains(daemon.Log(), private) {
		t.Error("the gateway has the phone's private key")
	}
	if modes := office.Run("stat", "-c", "%a", "phone.conf", "office/wireguard.json"); modes != "600\n600\n" {
		t.Errorf("the files with keys have the modes\n%s", modes)
	}

	// The phone is silent, and would not notice the restart for two minutes.
	l.Wait("the phone's endpoint is stored", func() bool { return strings.Contains(l.ReadFile(l.Path("office", "wireguard.json")), "endpoint") })
	daemon.Kill()
	office.Spawn(shell(run)...)
	t.Log("after a kill, db reached the phone again in", db.Reach(firstClient))

	office.Run(shell(remove)...)
	if phone.Ping(db.IPv4, 84, 300*time.Millisecond) || db.Ping(firstClient, 84, 300*time.Millisecond) {
		t.Error("the phone is still in the mesh")
	}
}

func TestEveryFirewallJudgesAWireGuardClientByItsOwnAddress(t *testing.T) {
	l := newLab(t)
	printer, phone, tablet := l.Host("printer"), l.Host("phone"), l.Host("tablet")
	host := l.Host("office")
	lan, internet := l.Wire(host, printer), l.LAN(host, phone, tablet)
	office := l.NodeOn(host, "--group", "admin", "--subnet", "10.98.0.0/24,fd98::/64,"+lan.IPv4.String())
	db := l.Node("db")
	l.Link(db, office)
	office.Forward()
	printer.Gateway(lan.Port(office))
	rules := func(senders string) {
		firewall := fmt.Sprintf("firewall {\nallow {\nnodes = [\"office\"]\ngroups = [\"admin\"]\n%s\n}\n}", senders)
		db.Configure(firewall)
		office.Configure(firewall, gatewayAt(internet.Port(office).IPv6))
	}
	rules(`cidrs = ["10.98.0.2", "fd98::2"]`)
	l.Start(office, db)
	office.WireGuardClient(phone)
	office.WireGuardClient(tablet)

	onLAN := lan.Port(printer).IPv4
	for _, to := range []netip.Addr{db.IPv4, db.IPv6, office.IPv4, office.IPv6, onLAN, secondClient} {
		phone.Reach(to)
	}
	phone.SendTCP(tablet, firstClient6.Next(), 1e5)
	phone.SendTCP(db, db.IPv6, 1e5)
	printer.Reach(secondClient)
	office.Reach(secondClient)
	office.Reach(db.IPv4)
	for to, judge := range map[netip.Addr]*lab.Node{db.IPv4: db, db.IPv6: db, office.IPv4: office, onLAN: office, firstClient: office} {
		expectDropped(t, l, tablet, to, judge, "firewall")
	}
	expectDropped(t, l, db.Host, firstClient, office, "firewall")

	tablet.Run("ip", "address", "flush", "dev", "wg0")
	tablet.AddAddress("wg0", netip.PrefixFrom(firstClient, 8))
	tablet.Run("ip", "route", "replace", "10.99.0.0/16", "dev", "wg0")
	expectDropped(t, l, tablet, db.IPv4, office, "forged_source")

	rules("")
	db.Reload()
	office.Reload()
	expectDropped(t, l, phone, db.IPv4, db, "firewall")
	expectDropped(t, l, phone, onLAN, office, "firewall")
}

func TestAGatewayNeedsNoDeviceAndNoPrivilege(t *testing.T) {
	for _, mode := range []string{"userspace", "none"} {
		t.Run(mode, func(t *testing.T) {
			l := newLab(t)
			office, db, phone := newGateway(l), l.Node("db"), l.Host("phone")
			l.Link(db, office)
			settings := []string{gatewayAt(l.Wire(office, phone).Port(office).IPv4), fmt.Sprintf("interface { mode = %q }", mode)}
			if mode == "userspace" {
				settings = append(settings, "dns {}", `proxy { socks = "127.0.0.1:1080" }`)
			}
			office.Configure(settings...)
			office.Unprivileged()
			l.Start(office, db)
			office.WireGuardClient(phone)
			phone.Reach(db.IPv4)
			db.SendTCP(phone, firstClient6, 1e6)
			if warnings := office.Status().Warnings; len(warnings) > 0 {
				t.Errorf("the gateway warns %q", warnings)
			}
			if mode == "none" {
				return
			}
			if found := phone.Lookup("db.plait"); !slices.Contains(found, db.IPv4) {
				t.Errorf("the phone finds db at %v", found)
			}
			servePage(t, &lab.Node{Host: phone}, netip.AddrPortFrom(firstClient, 80))
			if page := office.Run("curl", "-q", "--silent", "--noproxy", "", "--proxy", "socks5://127.0.0.1:1080", "http://"+firstClient.String()); page != "phone" {
				t.Errorf("the proxy got %q from the phone", page)
			}
		})
	}
}

func TestAKillDuringAddLeavesAWholeListAndAWayOn(t *testing.T) {
	l := newLab(t)
	office := newGateway(l)
	office.Configure(gatewayAt(netip.MustParseAddr("127.0.0.1")), `interface { mode = "none" }`)
	l.Start(office)
	for round := range 4 {
		// Clients are added one after another, until the daemon is killed among them.
		adding := office.Spawn("sh", "-c", fmt.Sprintf(`for i in $(seq 50); do "$0" wireguard add r%d-$i -c office > /dev/null || exit; echo r%[1]d-$i; done`, round), lab.Binary(t))
		adding.AwaitLog(fmt.Sprintf("r%d-2", round))
		office.Kill()
		printed := strings.Fields(adding.Wait().Stdout)
		l.Start(office)
		clients := clientsOf(l, office)
		for _, name := range printed {
			if !slices.ContainsFunc(clients, func(c status.WireGuardClient) bool { return c.Name == name }) {
				t.Errorf("%s got its file, and is not in the list", name)
			}
		}
		office.Plait("wireguard", "add", fmt.Sprintf("r%d-%d", round, len(printed)+1), "--replace")
	}
	if files := office.Run("sh", "-c", "ls -A office | grep wireguard"); files != "wireguard.json\n" {
		t.Errorf("the folder has\n%s", files)
	}

	full := office.Try("sh", "-c", `exec "$0" wireguard add phone -c office > /dev/full`, lab.Binary(t))
	if full.Code != 1 || !strings.Contains(full.Stderr, "add it again with --replace") {
		t.Errorf("with a full disk: %v", full)
	}
	if again := office.TryPlait("wireguard", "add", "phone", "--replace"); again.Code != 0 || again.Stderr != "" {
		t.Errorf("with stderr no terminal: %v", again)
	}
	if shown := office.Run("script", "--quiet", "--command", lab.Binary(t)+" wireguard add phone --replace -c office > phone.conf", "/dev/null"); !strings.Contains(shown, "█▀▀▀▀▀█") {
		t.Errorf("a terminal shows no QR code, but:\n%s", shown)
	}
}

func TestAWireGuardClientReachesTheInternetByTheGatewaysExit(t *testing.T) {
	l := newLab(t)
	w, phone := newWorld(t, l, "--exit", "--subnet", "10.98.0.0/24,fd98::/64"), l.Host("phone")
	// The phone is beyond the gateway's default route, so only a bypass leads there once that is an exit.
	phone.Gateway(l.Wire(phone, w.web).Port(w.web))
	gateway := gatewayAt(w.internet.Port(w.office).IPv4)
	w.office.Configure(gateway, "dns {}")
	l.Start(w.office, w.home)
	file := regexp.MustCompile(`AllowedIPs = .*`).ReplaceAllString(w.office.Plait("wireguard", "add", "phone"), "AllowedIPs = 0.0.0.0/0")
	phone.WireGuardUp("wg-quick up " + phone.WriteRun("wg0.conf", file))
	leavesBy := func(exit *lab.Node) {
		l.Wait("the phone leaves by "+exit.Name, func() bool { return seenAs(phone, webAddresses[0], time.Second) == w.internet.Port(exit).IPv4 })
	}
	leavesBy(w.office)
	if found := phone.Lookup("home.plait"); !slices.Contains(found, w.home.IPv4) {
		t.Errorf("the phone finds home at %v", found)
	}
	serveAddress(t, w.home.Host, webAddresses[0])
	w.office.Configure(gateway, "dns {}", `exit { via = ["home"] }`)
	w.office.Reload()
	leavesBy(w.home)
	// The phone's packets need no route on the gateway's host, but its lookups do.
	t.Log("the route came after", l.Wait("office's host uses the exit", func() bool { return w.office.InterfaceTo(webAddresses[0]) == "plait0" }))
	l.Wait("the phone finds a name through the exit", func() bool { return slices.Contains(phone.Lookup("www.outside.test."), webAddresses[0]) })
}

// TestWhatAGatewayCosts gives the figures in docs/wireguard.md.
func TestWhatAGatewayCosts(t *testing.T) {
	if os.Getenv("PLAIT_SWEEP") != "full" {
		t.Skip("it runs with PLAIT_SWEEP=full")
	}
	l := newLab(t)
	office, db, phone := l.Node("office", "--subnet", "10.98.0.0/21"), l.Node("db"), l.Host("phone")
	l.Link(db, office)
	endpoint := l.Wire(office, phone).Port(office).IPv4
	l.Start(office, db)
	db.Reach(office.IPv4)
	last := office.Usage()
	measure := func(what string) {
		usage := office.Usage()
		t.Logf("%s: %.1f MB resident, %.1f MB at most, %v of CPU", what, float64(usage.Memory)/1e6, float64(usage.PeakMemory)/1e6, usage.CPU-last.CPU)
		if last = usage; usage.PeakMemory > 150e6 {
			t.Error("that is too much memory")
		}
	}
	measure("no block")
	office.Configure("wireguard {", `network = "10.98.0.0/21"`, fmt.Sprintf("endpoint = %q", endpoint), "}")
	office.Reload()
	office.WireGuardClient(phone)
	phone.Reach(db.IPv4)
	measure("one client")
	measure(fmt.Sprint("to it, ", db.SendTCP(phone, firstClient, 100e6)))
	measure(fmt.Sprint("from it, ", phone.SendTCP(db, db.IPv4, 100e6)))
	office.Run("sh", "-c", `for i in $(seq 1023); do "$0" wireguard add c$i -c office > /dev/null || exit; done`, lab.Binary(t))
	office.Stop()
	l.Start(office)
	db.Reach(firstClient)
	last = lab.Usage{}
	measure("1,024 clients, after a restart")
}
