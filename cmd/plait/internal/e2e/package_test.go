//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

const (
	installDoc = "docs/install.md"
	packagedCA = "--dir /var/lib/plait/ca"
)

// packageLab is a lab whose machines run systemd, and get Plait from the package.
type packageLab struct {
	*lab.Lab
	t   *testing.T
	deb string
}

func nativePackage(t *testing.T) string {
	t.Helper()
	debs, _ := filepath.Glob(filepath.Join(dist(t), "plait_*_"+runtime.GOARCH+".deb"))
	if len(debs) != 1 {
		t.Fatalf("want one package for this machine, found %q", debs)
	}
	return debs[0]
}

func newPackageLab(t *testing.T) packageLab {
	deb := nativePackage(t)
	l := lab.New(t)
	l.Program = filepath.Join(filepath.Dir(deb), "plait-linux-"+runtime.GOARCH)
	return packageLab{l, t, deb}
}

func install(c *lab.Container, deb string) {
	c.Copy(deb)
	c.Shell("apt-get install --yes ./" + filepath.Base(deb))
}

// machine boots a container, and installs the package.
func (l packageLab) machine(name string) *lab.Container {
	c := l.Container(name)
	install(c, l.deb)
	return c
}

// recipe returns the block of the page on installing that has some text, for a shell that is root's.
func (l packageLab) recipe(language, text string) string {
	l.t.Helper()
	blocks := docBlocks(l.t, l.Lab, installDoc, language)
	i := slices.IndexFunc(blocks, func(block string) bool { return strings.Contains(block, text) })
	if i < 0 {
		l.t.Fatalf("%s has no block with %q", installDoc, text)
	}
	return strings.ReplaceAll(blocks[i], "sudo ", "")
}

// adopt starts a machine with the folder of a node from the lab's CA, which a user has copied over.
func (l packageLab) adopt(c *lab.Container, n *lab.Node) {
	c.IPv4, c.IPv6 = n.IPv4, n.IPv6
	c.Copy(n.Dir)
	c.Shell("chown -R 1000:1000 " + n.Name + "\n" + strings.NewReplacer("office", n.Name, "cp ", "cp -p ").Replace(l.recipe("sh", "cp ")))
}

// expect fails the test unless some output has every text.
func (l packageLab) expect(output string, texts ...string) {
	l.t.Helper()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			l.t.Errorf("want %q in:\n%s", text, output)
		}
	}
}

// awaitCalm waits until the nodes are ready and have no warning.
func (l packageLab) awaitCalm(machines ...*lab.Container) {
	l.t.Helper()
	for _, c := range machines {
		said := ""
		l.Wait(c.Name+" has nothing to complain of", func() bool {
			s := c.Status()
			complaints := strings.Join(slices.Concat(s.Warnings, s.Faults, s.NotReady), "\n")
			if complaints != said && complaints != "" {
				l.t.Logf("for now, %s says: %s", c.Name, complaints)
			}
			said = complaints
			return said == ""
		})
	}
}

func dropIn(c *lab.Container, text string) {
	c.WriteFile("/etc/systemd/system/plait.service.d/override.conf", text+"\n")
	c.Shell("systemctl daemon-reload")
}

// signalDaemon sends the daemon a signal, and waits until systemd runs another.
func (l packageLab) signalDaemon(c *lab.Container, signal string) {
	l.t.Helper()
	pid := c.Property("MainPID")
	c.Shell("kill -" + signal + " " + pid)
	l.WaitFor(3*lab.Patience, "systemd has restarted "+c.Name, func() bool {
		return c.Property("MainPID") != pid && c.Property("SubState") == "running"
	})
}

// stored returns a digest of each file that the user or the node has stored.
func stored(c *lab.Container) string {
	return c.Shell("find /etc/plait /var/lib/plait -type f -exec sha256sum {} + | sort")
}

func TestInstalledPackagePassesLintian(t *testing.T) {
	// We have no licence and no address.
	excused := []string{"no-copyright-file", "malformed-contact", "bogus-mail-host-in-debian-changelog"}
	report := runIn(t, t.TempDir(), "lintian", "--allow-root", "--no-cfg", "--fail-on", "none", "--tag-display-limit", "0", nativePackage(t))
	t.Log(report)
	for line := range strings.Lines(report) {
		if words := strings.Fields(line); len(words) > 2 && (words[0] == "E:" || words[0] == "W:") && !slices.Contains(excused, words[2]) {
			t.Error(line)
		}
	}
}

// startByTheRecipe has office serve the CA, and laptop join it.
func startByTheRecipe(l packageLab) (office, laptop *lab.Container) {
	office, laptop = l.machine("office"), l.machine("laptop")
	address := l.Wire(office, laptop).Port(office).IPv4
	if state := laptop.Property("ActiveState") + " " + laptop.Property("UnitFileState"); state != "inactive disabled" {
		l.t.Errorf("with no config, the unit is %s", state)
	}
	said := office.Shell(strings.ReplaceAll(l.recipe("sh", "ca invite"), "HOST", address.String()))
	token := regexp.MustCompile(`plait1_\S+`).FindString(said)
	joined := laptop.Shell(strings.ReplaceAll(l.recipe("sh", "plait join"), "TOKEN", token))
	l.expect(said, "with: systemctl enable --now plait")
	l.expect(joined, "with: systemctl enable --now plait")
	office.IPv4, laptop.IPv4 = netip.MustParseAddr("10.99.0.1"), netip.MustParseAddr("10.99.0.2")
	laptop.Reach(office.IPv4)
	l.awaitCalm(office, laptop)
	return office, laptop
}

// renew has the authority give a node a group, and waits until the node has stored that.
func (l packageLab) renew(authority, c *lab.Container, group string) {
	l.t.Helper()
	authority.Shell(fmt.Sprintf("plait ca renew %s --group %s %s", c.Name, group, packagedCA))
	l.Wait(c.Name+" has stored its new certificate", func() bool { return strings.Contains(c.Plait("check"), "groups "+group) })
}

func TestInstalledNodesJoinReloadBootAndLeave(t *testing.T) {
	l := newPackageLab(t)
	office, laptop := startByTheRecipe(l)

	t.Log("a reload keeps the process and its link, and a bad one changes nothing")
	pid, linksHeld := laptop.Property("MainPID"), watchLinks(t, laptop.Node)
	laptop.Configure("interface { mtu = 1300 }")
	laptop.Shell("systemctl reload plait")
	laptop.Configure("lisen = []")
	if result := laptop.TryShell("systemctl reload plait"); result.Code == 0 {
		t.Errorf("a bad config was reloaded: %v", result)
	}
	l.expect(laptop.Journal(), `unknown setting "lisen"`)
	l.expect(laptop.Shell("ip link show plait0"), "mtu 1300")
	laptop.Configure()
	laptop.Shell("systemctl reload plait")
	if linksHeld(); laptop.Property("MainPID") != pid {
		t.Error("a reload restarted the daemon")
	}

	t.Log("the authority hands out certificates, a policy and a new CA")
	l.renew(office, laptop, "admin")
	office.WriteFile("/root/policy.hcl", "firewall {\nallow { protocol = \"icmp\" }\n}\n")
	office.Shell("plait policy apply policy.hcl " + packagedCA)
	office.Shell("for step in start renew finish; do plait ca move $step --timeout 1m " + packagedCA + "; done")

	t.Log("the node is back after a kill, a freeze and a boot")
	l.signalDaemon(laptop, "KILL")
	laptop.Reach(office.IPv4)
	l.signalDaemon(laptop, "STOP")
	l.expect(laptop.Journal(), "Watchdog timeout")
	laptop.Reach(office.IPv4)
	office.PowerOff()
	laptop.PowerOff()
	laptop.Boot()
	l.expect(laptop.Shell("systemctl is-system-running; ip address show plait0; plait policy show; plait check"), laptop.IPv4.String(), `"icmp"`, "groups admin")
	office.Boot()
	laptop.Reach(office.IPv4)
	l.awaitCalm(office, laptop)

	t.Log("a purge leaves the keys, the CA and nothing else")
	office.Shell("systemctl stop plait")
	files := stored(office)
	office.Shell("systemctl start plait; apt-get remove --yes plait")
	if office.HasInterface("plait0") || office.Property("LoadState") != "not-found" {
		t.Error("the node or its unit has outlived the package")
	}
	l.expect(office.Shell("apt-get purge --yes plait"), "Keeping /etc/plait", "Keeping /var/lib/plait")
	if left := office.Shell(`find /etc /lib/ /run /usr /var/lib -name '*plait*' -not -path '/run/systemd/*' -prune | sort`); left != "/etc/plait\n/var/lib/plait\n" {
		t.Errorf("the purge left:\n%s", left)
	}
	for line := range strings.Lines(files) {
		if !strings.HasSuffix(line, "members.json\n") && !strings.HasSuffix(line, "routes.json\n") {
			l.expect(stored(office), line)
		}
	}
	install(office, l.deb)
	office.Shell("systemctl enable --now plait")
	laptop.Reach(office.IPv4)
	l.renew(office, laptop, "ops")
}

func TestInstalledPackageThatWasNeverUsedPurgesWhole(t *testing.T) {
	l := newPackageLab(t)
	c := l.machine("spare")
	if result := c.TryShell("systemctl enable --now plait"); result.Code == 0 {
		t.Errorf("a node with no config started: %v", result)
	}
	t.Log(c.Journal())
	said := c.Shell("apt-get purge --yes plait")
	left := c.Shell(`find /etc /lib/ /run /usr /var/lib -name '*plait*' -not -path '/run/systemd/*'`)
	if strings.Contains(said, "Keeping") || strings.Contains(said, "plait:") || left != "" {
		t.Errorf("the purge said:\n%s\nand left:\n%s", said, left)
	}
}

func TestInstalledFirstReleaseUpgrades(t *testing.T) {
	l := newPackageLab(t)
	first := lab.ReleasePackage(t)
	office, laptop := l.Container("office"), l.Container("laptop")
	address := l.Wire(office, laptop).Port(office).IPv4
	install(office, first)
	install(laptop, first)
	office.IPv4, laptop.IPv4 = netip.MustParseAddr("10.99.0.1"), netip.MustParseAddr("10.99.0.2")
	office.Shell(fmt.Sprintf(`plait ca init --network 10.99.0.0/16 %[1]s
		plait ca issue office --out /etc/plait %[1]s
		plait ca issue laptop --out laptop --group admin --peer office=%[2]s %[1]s
		plait ca issue stolen --out stolen %[1]s
		plait ca revoke stolen %[1]s`, packagedCA, address))
	laptop.Copy(office.Path("/root/laptop"))
	laptop.Shell("cp laptop/* /etc/plait/")
	// The office is tightened as the first release's docs advised.
	office.Configure(`state_dir = "/var/lib/plait"`, "firewall {\nallow { groups = [\"admin\"] }\n}", "dns {}", lab.Strategy("peis"))
	dropIn(office, "[Service]\nReadWritePaths=\nCapabilityBoundingSet=~CAP_SETUID CAP_SETGID CAP_CHOWN CAP_KILL")
	laptop.Configure("interface { mtu = 1300 }", `admin { socket = "/run/plait.sock" }`, lab.Strategy("peis"))
	laptop.Shell("systemctl enable --now plait")
	office.Shell("systemctl enable --now plait; plait revocations load /var/lib/plait/ca/revoked.crl")
	laptop.Reach(office.IPv4)
	l.Wait("the list has reached the laptop", func() bool {
		_, err := os.Stat(laptop.Path("/etc/plait/revocations.json"))
		return err == nil
	})

	version := strings.TrimSpace(runIn(t, ".", "dpkg-deb", "--field", l.deb, "Version"))
	// Each is upgraded while the other is off, so what it knows comes from its own files.
	for _, pair := range [][2]*lab.Container{{laptop, office}, {office, laptop}} {
		c, other := pair[0], pair[1]
		other.Shell("systemctl stop plait")
		files, old := stored(c), c.Status().Version
		install(c, l.deb)
		if now := c.Status().Version; now != version || old == version {
			t.Errorf("%s ran %s and runs %s, want %s", c.Name, old, now, version)
		}
		l.expect(stored(c), slices.Collect(strings.Lines(files))...)
		l.expect(c.Shell("plait revocations list --json; systemctl is-enabled plait"), `"id": 3`, "enabled")
		other.Shell("systemctl start plait")
		laptop.AwaitCarrier(office.Node, status.UDP)
		laptop.SendTCP(office, office.IPv4, 1e6)
		l.awaitCalm(c)
	}
	l.expect(laptop.Shell("ip link show plait0; plait routes"), "mtu 1300", "peis")
	if strings.Contains(office.Property("DropInPaths"), "writable-run") {
		t.Error("a node with nothing in /run may write there")
	}

	t.Log("the first release's CA can be served")
	office.WriteFile("/etc/plait/authority.hcl", `authority { dir = "/var/lib/plait/ca" }`)
	office.Shell("systemctl reload plait")
	l.renew(office, laptop, "ops")

	t.Log("an upgrade leaves a stopped node stopped, and a purge undoes the first release's enabling")
	laptop.Shell("systemctl stop plait; dpkg --install " + filepath.Base(l.deb))
	if state := laptop.Property("ActiveState"); state != "inactive" {
		t.Errorf("the unit is %s", state)
	}
	if left := laptop.Shell("apt-get purge --yes plait >/dev/null; find /etc/systemd -name 'plait*'"); left != "" {
		t.Errorf("the purge left %s", left)
	}
}
