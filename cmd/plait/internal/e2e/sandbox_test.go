//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// pythonPlugin puts the scaffold's strategy where the docs say, and returns its config.
func pythonPlugin(c *lab.Container) string {
	c.Shell("plait plugin new mine --dir mine --lang python; install -D mine/strategy.py /usr/local/lib/plait/strategy.py")
	return "plugin \"mine\" { command = [\"/usr/local/lib/plait/strategy.py\"] }\n" + lab.Strategy("mine")
}

// goPlugin puts a native program in the config's folder, and returns its config.
func goPlugin(t *testing.T, c *lab.Container) string {
	c.Copy(lab.Build(t, "plugins/examples/avoid"))
	c.Shell("cp avoid /etc/plait/")
	return "plugin \"avoid\" { command = [\"./avoid\"] }\n" + lab.Strategy("avoid")
}

func TestInstalledUnitAllowsEveryFeature(t *testing.T) {
	l := newPackageLab(t)
	lab.Need(t, "nft")
	// The laptop has two uplinks. The office is its exit, the router of a printer, and a phone's gateway.
	laptop, office := l.machine("laptop"), l.machine("office")
	web, printer, phone := l.Host("web"), l.Host("printer"), l.Host("phone")
	uplinks, lan, wan, mobile := l.Office(laptop, office), l.Wire(office, printer), l.Wire(office, web), l.Wire(office, phone)
	office.Gateway(wan.Port(web))
	office.Sysctl("net.ipv4.ip_forward", "0")
	for _, address := range webAddresses {
		web.AddAddress("lo", netip.PrefixFrom(address, address.BitLen()))
	}
	tellAddresses(web)
	tellAddresses(printer)
	before := map[*lab.Container]string{}
	for _, c := range []*lab.Container{laptop, office} {
		l.Wait(c.Name+"'s addresses have settled", func() bool { return c.Run("ip", "address", "show", "tentative") == "" })
		before[c] = fullHostState(c.Node)
	}

	group := netip.MustParseAddrPort("239.1.2.3:5000")
	both := func(c *lab.Container) string {
		return strings.Join([]string{goPlugin(t, c), pythonPlugin(c), "dns {}", `multicast { groups = ["239.0.0.0/8"] }`,
			"discovery { lan = true }", `admin { http = "127.0.0.1:80" }`}, "\n")
	}
	office.Configure(both(office), "subnets { masquerade = true }", gatewayAt(mobile.Port(office).IPv4))
	l.adopt(office, l.NodeOn(office.Host, "--exit", "--subnet", fmt.Sprintf("%s,%s,10.98.0.0/24,fd98::/64", lan.IPv4, lan.IPv6)))
	laptop.Configure(both(laptop), uplinks.Uplinks("backup = true"), `exit { via = ["office"] }`)
	issued := l.NodeOn(laptop.Host)
	issued.DialAt(office.Name, uplinks.Hub.Endpoint())
	l.adopt(laptop, issued)
	office.WireGuardClient(phone)

	expectAll := func() {
		t.Helper()
		awaitPaths(l.Lab, laptop.Node, office.Node, "first lead, second standby")
		for server, want := range map[netip.Addr]netip.Addr{
			webAddresses[0]: wan.Port(office).IPv4, webAddresses[1]: wan.Port(office).IPv6,
			lan.Port(printer).IPv4: lan.Port(office).IPv4, lan.Port(printer).IPv6: lan.Port(office).IPv6,
		} {
			l.Wait(fmt.Sprintf("%s sees the laptop as %s", server, want), func() bool { return seenAs(laptop.Host, server, time.Second) == want })
		}
		phone.Reach(laptop.IPv4)
		l.Wait("the laptop finds office.plait", func() bool {
			return strings.Contains(laptop.TryShell("getent ahostsv4 office.plait").Stdout, office.IPv4.String())
		})
		l.expect(laptop.Shell("resolvectl dns plait0; resolvectl domain plait0"), laptop.IPv4.String(), "plait", "~.")
		listener := office.Listen(group, "plait0")
		defer listener.Close()
		awaitListeners(l.Lab, laptop.Node, group.Addr(), office.Name)
		expectHeard(t, laptop.Sender(group, "plait0"), listener, laptop.IPv4, "hello")
		l.Wait("both plugins have a route", func() bool { return laptop.Strategy("avoid").Routes > 0 && laptop.Strategy("mine").Routes > 0 })
		l.awaitCalm(laptop, office)
	}
	expectAll()
	laptop.Shell(fmt.Sprintf("plait why office; plait why %s:80; plait why %s:80; plait trace office", lan.Port(printer).IPv4, webAddresses[0]))
	l.expect(laptop.TryPlait("why", "office:81", "--json").Stdout, `"closed"`)
	laptop.Shell("plait plugin record mine --out mine.rec --for 2s; plait plugin replay mine.rec -- mine/strategy.py")
	laptop.Shell("echo '# An upgrade.' >>/usr/local/lib/plait/strategy.py; systemctl reload plait")
	l.expect(laptop.Shell(fmt.Sprintf("cat /proc/%d/status", laptop.Strategy("mine").PID)), "Uid:\t65534", "CapEff:\t0000000000000000", "Seccomp:\t2")

	t.Log("all of it is back after a kill, and nothing leaks meanwhile")
	leaked := uplinks.Providers[1].Capture(uplinks.Wires[1].Port(uplinks.Providers[1]).Name)
	ping := laptop.Pinger(webAddresses[0])
	l.signalDaemon(laptop, "KILL")
	ping.Await(1)
	ping.Stop()
	if slices.ContainsFunc(leaked.Stop(), func(p lab.Packet) bool { return slices.Equal(p[16:20], webAddresses[0].AsSlice()) }) {
		t.Error("a ping left outside the tunnel")
	}
	l.signalDaemon(office, "KILL")
	expectAll()

	t.Log("a shutdown leaves nothing, and all of it is back after a boot")
	for _, c := range []*lab.Container{laptop, office} {
		c.PowerOff()
		expectState(t, c.Node, before[c])
		c.Boot()
	}
	expectAll()
	for _, c := range []*lab.Container{laptop, office} {
		for _, refusal := range []string{"not permitted", "permission denied", "read-only"} {
			if journal := c.Journal(); strings.Contains(journal, refusal) {
				t.Errorf("%s's log has %q:\n%s", c.Name, refusal, journal)
			}
		}
	}

	t.Log("a removal leaves nothing in the kernel, also of a node that was killed and cannot start")
	for _, c := range []*lab.Container{laptop, office} {
		c.Shell("mv /etc/plait/node.key .; kill -KILL " + c.Property("MainPID"))
		l.Wait(c.Name+" fails to start", func() bool { return strings.Contains(c.Journal(), "node.key") })
		if fullHostState(c.Node) == before[c] {
			t.Errorf("the kill left nothing on %s to remove", c.Name)
		}
		c.Shell("systemctl stop plait; mv node.key /etc/plait/; apt-get remove --yes plait")
		expectState(t, c.Node, before[c])
	}
}

// startAlone runs a node that has no peer.
func startAlone(l packageLab) *lab.Container {
	c := l.machine("office")
	l.adopt(c, l.NodeOn(c.Host))
	return c
}

func TestInstalledUnitForbidsTheRest(t *testing.T) {
	l := newPackageLab(t)
	c := startAlone(l)
	_, verdict, _ := strings.Cut(c.Shell("systemd-analyze security plait"), "level for plait.service: ")
	if t.Log("exposure:", verdict); !strings.Contains(l.ReadFile(lab.Root(t)+"/"+installDoc), "exposure at "+strings.Fields(verdict)[0]) {
		t.Errorf("%s gives another figure", installDoc)
	}

	// A copy of the unit runs each command in place of the daemon, and so does a unit with no sandbox.
	c.Shell("mkdir /home/user; touch /home/user/file /root/file /tmp/file")
	const oneshot = "[Service]\nType=oneshot\nRestart=no\nWatchdogSec=0\nExecStart=\nExecStart=/bin/sh -e /etc/probe\n"
	c.WriteFile("/etc/systemd/system/free.service", oneshot)
	c.WriteFile("/etc/systemd/system/confined.service", c.Shell("cat /lib/systemd/system/plait.service")+oneshot)
	c.Shell("systemctl stop plait; systemctl daemon-reload")
	for command, allowed := range map[string]bool{
		"touch /etc/plait/file /var/lib/plait/file /run/plait/file /tmp/own": true,
		"cd /proc/sys/net; echo 0 >ipv4/conf/lo/forwarding":                  true,
		"python3 -c 'from socket import *; socket(AF_NETLINK, SOCK_RAW)'":    true,
		"touch /etc/file":                         false,
		"touch /usr/bin/plait":                    false,
		"touch /usr/local/lib/file":               false,
		"touch /var/lib/file":                     false,
		"touch /run/plait.sock":                   false,
		"touch /run/systemd/system/file":          false,
		"cat /home/user/file":                     false,
		"cat /root/file":                          false,
		"cat /tmp/file":                           false,
		"echo 0 >/proc/sys/net/ipv4/ip_forward":   false,
		"echo 4096 >/proc/sys/net/core/somaxconn": false,
		"python3 -c 'from socket import *; socket(AF_PACKET, SOCK_RAW)'":        false,
		"python3 -c 'from socket import *; socket(AF_INET, SOCK_RAW, 1)'":       false,
		"python3 -c 'import os; os.nice(-1)'":                                   false,
		"unshare --net true":                                                    false,
		"mount -t tmpfs tmpfs /mnt; umount /mnt":                                false,
		"chroot / true":                                                         false,
		"hostname office":                                                       false,
		"touch /var/lib/plait/setuid; chmod u+s /var/lib/plait/setuid":          false,
		"rm -f /var/lib/plait/null; mknod /var/lib/plait/null c 1 3":            false,
		"setpriv --reuid 65534 --regid 65534 --clear-groups cat /proc/1/status": false,
	} {
		c.WriteFile("/etc/probe", command+"\n")
		if result := c.TryShell("systemctl start confined"); (result.Code == 0) != allowed {
			t.Errorf("in the sandbox, %s: %v", command, result)
		}
		if result := c.TryShell("systemctl reset-failed; mkdir -p /run/plait; systemctl start free"); result.Code != 0 {
			t.Errorf("even with no sandbox, %s: %v", command, result)
		}
	}
}

func TestInstalledUnitNeedsEachOfItsCapabilities(t *testing.T) {
	l := newPackageLab(t)
	c := startAlone(l)
	c.Configure(goPlugin(t, c), "dns {}")
	// trouble returns what goes wrong with a node that has a name server and a plugin.
	trouble := func() string {
		if c.TryShell("systemctl restart plait").Code != 0 {
			return c.Shell("journalctl --sync; journalctl -u plait -o cat | grep '^plait: ' | tail -1")
		}
		return strings.Join(c.Status().Warnings, "\n")
	}
	if problem := trouble(); problem != "" {
		t.Fatal("with them all:", problem)
	}
	for capability := range strings.FieldsSeq(c.Property("CapabilityBoundingSet")) {
		if capability == "cap_kill" { // needed only in a user namespace, and this is none
			continue
		}
		dropIn(c, "[Service]\nCapabilityBoundingSet=~"+capability)
		problem := trouble()
		if t.Logf("without %s: %s", capability, problem); problem == "" {
			t.Errorf("the unit need not grant %s", capability)
		}
	}
}

func TestInstalledUnitExplainsThePathsThatItRefuses(t *testing.T) {
	l := newPackageLab(t)
	c := startAlone(l)
	c.Copy(l.CA())
	c.Configure(`authority { dir = "/root/ca" }`)
	const hidden = "plait.service cannot see /root/ca; move it to /var/lib/plait/ca"
	l.expect(c.Shell("plait check"), hidden)
	l.expect(c.TryShell("plait reload").Stdout, hidden)
	c.Shell("mv ca /var/lib/plait/")
	c.Configure(`authority { dir = "/var/lib/plait/ca" }`)
	c.Shell("systemctl reload plait")

	c.Configure(`admin { socket = "/run/plait.sock" }`)
	if result := c.TryShell("systemctl restart plait"); result.Code == 0 {
		t.Errorf("the node made a socket in /run: %v", result)
	}
	l.expect(c.Journal(), "plait.service cannot write to /run/plait.sock; move it to /run/plait")

	c.Configure(`admin { socket = "/` + strings.Repeat("long", 50) + `" }`)
	_, advice, _ := strings.Cut(c.TryShell("plait check").Stdout, "such as ")
	advice, _, _ = strings.Cut(advice, ", in place of")
	c.Configure(advice)
	c.Shell("systemctl restart plait; systemctl reload plait; test -S /run/plait/plait.sock")

	c.Configure(`state_dir = "/srv/plait"`)
	l.expect(c.Shell("mkdir /srv/plait; plait check"), "plait.service cannot write to /srv/plait")
	dropIn(c, "[Service]\nReadWritePaths=/srv/plait")
	if said := c.Shell("plait check; systemctl restart plait; plait reload"); strings.Contains(said, "warning") {
		t.Errorf("with a drop-in that allows the folder:\n%s", said)
	}
}

func TestInstalledUnitCanBeTightenedAsTheDocsSay(t *testing.T) {
	l := newPackageLab(t)
	office, laptop := startByTheRecipe(l)

	laptop.Shell("mv /etc/plait/*.crt /var/lib/plait/")
	laptop.Configure(l.recipe("hcl", "state_dir"), "identity {", `ca = "/var/lib/plait/ca.crt"`, `cert = "/var/lib/plait/node.crt"`, "}")
	laptop.Shell("systemctl restart plait")
	dropIn(laptop, l.recipe("ini", "ReadWritePaths"))
	laptop.Shell("systemctl restart plait; systemctl reload plait")

	office.Shell(`echo secret >ca-passphrase; PLAIT_CA_NEW_PASSPHRASE=secret plait ca passphrase ` + packagedCA)
	office.WriteFile("/etc/plait/plait.hcl", l.recipe("hcl", "passphrase_file"))
	dropIn(office, l.recipe("ini", "LoadCredential"))
	office.Shell("systemctl restart plait; systemctl reload plait")

	// Only the authority can renew this, once half of it has passed.
	office.Shell("PLAIT_CA_PASSPHRASE=secret plait ca renew laptop --valid 30s --auto-renew " + packagedCA)
	expiries := map[int64]bool{}
	l.WaitFor(3*lab.Patience, "the laptop has renewed itself", func() bool {
		if expiry := laptop.Status().CertificateExpiry; time.Until(expiry) < time.Hour {
			expiries[expiry.Unix()] = true
		}
		return len(expiries) > 1
	})
	laptop.Reach(office.IPv4)
	l.awaitCalm(office, laptop)
}
