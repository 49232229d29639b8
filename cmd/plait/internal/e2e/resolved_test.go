//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// unprompted allows for a loaded machine, and is too short for the pass that needs no event.
const unprompted = 7 * time.Second

// awaitName waits until a host's programs find a node's addresses under a name.
func awaitName(l *lab.Lab, h *lab.Host, name string, n *lab.Node) time.Duration {
	return l.WaitFor(unprompted, h.Name+" finds "+name, func() bool { return slices.Equal(h.Lookup(name), []netip.Addr{n.IPv4, n.IPv6}) })
}

// told returns the servers, domains and trust anchors that a host's resolved has for plait0.
func told(h *lab.Host) string {
	var words []string
	for _, what := range []string{"dns", "domain", "nta"} {
		_, values, _ := strings.Cut(h.Resolvectl(what, "plait0").Stdout, "):")
		words = append(words, strings.Fields(values)...)
	}
	return strings.Join(words, " ")
}

func expectNoWordOfResolved(t *testing.T, n *lab.Node) {
	t.Helper()
	if said := fmt.Sprint(n.Status().Warnings, n.Log()); strings.Contains(said, "resolved") {
		t.Errorf("%s speaks of resolved:\n%s", n.Name, said)
	}
}

func TestTheRecipeForNamesWorksAsWritten(t *testing.T) {
	l := newLab(t)
	line := l.Line("laptop", "db")
	laptop, db := line[0], line[1]
	laptop.StartBus()
	// The machine's other names come from a server of its own, which knows them all.
	outside := netip.MustParseAddr("192.0.2.80")
	serveAddress(t, laptop.Host, outside)
	laptop.StartResolved("DNS=127.0.0.1")
	laptop.Prefix = underTheUnit(t)
	l.Start(line...)
	laptop.Reach(db.IPv4)
	laptop.Reach(db.IPv6)

	laptop.Configure(docBlock(t, l, "docs/names.md", "hcl"))
	var said string
	for _, words := range commandsOf(t, docBlock(t, l, "docs/names.md", "sh")) {
		said += laptop.Run(slices.Concat([]string{"env", "--chdir", laptop.Dir}, words)...)
	}
	for _, want := range []string{db.IPv6.String() + " grafana.db.plait", "192.168.7.50 printer.plait 192.168.7.50 printer.plait"} {
		if !strings.Contains(strings.Join(strings.Fields(said), " "), want) {
			t.Errorf("the commands did not say %q, but:\n%s", want, said)
		}
	}
	if found := laptop.Lookup("www.outside.test"); !slices.Equal(found, []netip.Addr{outside}) {
		t.Errorf("another name is at %v", found)
	}
	if name := laptop.Run("getent", "hosts", db.IPv6.String()); !strings.Contains(name, "db.plait") {
		t.Errorf("db's address is %q", name)
	}

	// The policy's records arrive, and a cached answer does not outlive a change.
	l.WriteFile(l.Path("policy.hcl"), docBlock(t, l, "docs/names.md", "hcl policy"))
	db.Plait("policy", "apply", "policy.hcl", "--dir", l.CA())
	awaitName(l, laptop.Host, "wiki.plait", db)
	laptop.Configure("dns {}", `record "wiki" { node = "laptop" }`, `record "printer" { address = "192.168.7.50" }`)
	laptop.Reload()
	awaitName(l, laptop.Host, "wiki.plait", laptop)
	if found := fmt.Sprint(laptop.Lookup("nas.home.plait")); found != "[192.168.7.60 fd07::60]" {
		t.Errorf("nas.home.plait is at %s", found)
	}
	l.Wait("db hears of the override", func() bool { return strings.Contains(db.Plait("policy", "status"), "overrides record") })

	db.Configure(`interface { mode = "userspace" }`, `proxy { socks = "127.0.0.1:1080" }`, "expose { port = 7525 }", servesHealth)
	db.Stop()
	l.Start(db)
	db.Run("curl", "--fail", "--silent", "--noproxy", "", "--proxy", "socks5h://127.0.0.1:1080", "--header", "Host: localhost", "http://www.wiki.plait:7525/metrics")
}

func TestTheNodeRegistersAgainWhateverRestarts(t *testing.T) {
	l := newLab(t)
	a := l.Node("a")
	a.Configure("dns {}")
	l.Start(a)
	bus := a.StartBus()
	expectNoWordOfResolved(t, a)

	// A machine may insist on these for all its servers.
	strict := []string{"DNSSEC=yes", "DNSOverTLS=yes", "Cache=no"}
	resolved := a.StartResolved(strict...)
	registered := func() bool { return told(a.Host) != "" }
	t.Log("after the bus and resolved started:", l.Wait("a has registered", registered)+awaitName(l, a.Host, "a.plait", a))
	resolved.Kill()
	resolved = a.StartResolved(strict...)
	t.Log("after resolved restarted:", awaitName(l, a.Host, "a.plait", a))
	resolved.Kill()
	bus.Kill()
	a.StartBus()
	resolved = a.StartResolved(strict...)
	t.Log("after the bus restarted:", l.Wait("a has registered", registered)+awaitName(l, a.Host, "a.plait", a))
	l.Hold(time.Second, "a is registered", registered) // by when no pass is pending
	a.Run("ip", "link", "delete", "plait0")
	t.Log("after the interface was deleted:", awaitName(l, a.Host, "a.plait", a))
	a.Resolvectl("revert", "plait0")
	t.Log("after resolvectl revert:", awaitName(l, a.Host, "a.plait", a))

	a.Configure("dns {", `domain = "corp"`, "port = 5300", "}")
	a.Reload()
	awaitName(l, a.Host, "a.corp", a)
	if route := a.Resolvectl("default-route", "plait0").Stdout; !strings.HasSuffix(route, "no\n") || strings.Contains(told(a.Host), " plait ") {
		t.Errorf("resolved has %s and %s", told(a.Host), route)
	}
	if strings.Contains(a.Log(), "cannot tell") {
		t.Errorf("the node has warned:\n%s", a.Log())
	}

	resolved.Freeze()
	if result := a.Stop(); result.Code != 0 || !strings.Contains(result.Stderr, "cannot withdraw") {
		t.Errorf("beside a frozen resolved, the node ended with %v", result)
	}
}

func TestTheNodeWithdrawsItsOwnSettingsAndNoOthers(t *testing.T) {
	l := newLab(t)
	a := l.Node("a")
	a.StartBus()
	a.StartResolved()
	a.Run("ip", "tuntap", "add", "plait0", "mode", "tun", "multi_queue") // which outlives the daemon
	start := func() {
		t.Helper()
		a.Configure("dns {}")
		l.Start(a)
		if !strings.HasPrefix(told(a.Host), a.IPv4.String()+" plait ~99.10.in-addr.arpa ~") {
			t.Fatalf("a node that is ready has told resolved %q", told(a.Host))
		}
	}
	withdrawn := func() bool { return told(a.Host) == "" }
	start()
	if a.Stop(); !withdrawn() {
		t.Errorf("a stop left %q", told(a.Host))
	}

	start()
	if a.Kill(); withdrawn() {
		t.Fatal("the kill left nothing to clean up")
	}
	a.Configure()
	l.Start(a)
	l.Wait("the next start has cleaned up", withdrawn)

	a.Configure("dns {}")
	a.Reload()
	awaitName(l, a.Host, "a.plait", a)
	a.Configure("dns { resolver = false }")
	a.Reload()
	l.Wait("the reload has withdrawn", withdrawn)

	a.Resolvectl("dns", "plait0", a.IPv4.String())
	a.Resolvectl("domain", "plait0", "~plait")
	a.Stop()
	l.Start(a)
	awaitName(l, a.Host, "a.plait", a)
	if a.Stop(); told(a.Host) != a.IPv4.String()+" ~plait" {
		t.Errorf("of the operator's settings, %q is left", told(a.Host))
	}
}

func TestAResolvedThatIsNotTheNodesIsLeftAlone(t *testing.T) {
	l := newLab(t)
	machine, guest := l.Node("machine"), l.Node("guest")
	shared := l.Path("dbus")
	l.Check(os.Mkdir(shared, 0o755), "make the bus's folder")
	// The guest's namespace has a bus at the same path too, as a container's would.
	guest.StartBus()
	machine.WriteRun("dbus/empty", "")
	for _, n := range []*lab.Node{machine, guest} {
		n.Mount(shared, filepath.Dir(lab.BusSocket))
		n.Run("ip", "tuntap", "add", "plait0", "mode", "tun", "multi_queue") // with the same index
	}
	machine.StartBus()
	machine.StartResolved()
	if result := guest.Resolvectl("dns"); result.Code != 0 {
		t.Fatalf("the guest cannot reach the machine's resolved: %v", result)
	}
	guest.Configure("dns {}")
	machine.Configure("dns {}", `interface { mode = "userspace" }`)
	l.Start(machine, guest)
	if settings := told(machine.Host); settings != "" {
		t.Errorf("the machine's resolved was told %q", settings)
	}
	expectNoWordOfResolved(t, guest)
	expectNoWordOfResolved(t, machine)
}

func TestARefusalIsWarnedOfUntilTheDocumentedRuleAllowsIt(t *testing.T) {
	l := newLab(t)
	a := l.Node("a")
	a.StartBus()
	a.StartResolved()
	a.Configure("dns {}")
	a.Unprivileged("net_admin", "net_bind_service")
	l.Start(a)
	t.Log(a.AwaitWarning("polkit rule"))
	if log := a.Log(); strings.Count(log, "polkit rule") != 1 || len(a.Status().Faults) > 0 {
		t.Errorf("the node is unhealthy, or did not warn once:\n%s", log)
	}

	a.StartPolkit(strings.Replace(docBlock(t, l, "docs/names.md", "js"), `"plait"`, `"nobody"`, 1))
	l.Wait("the warning has gone", func() bool { return len(a.Status().Warnings) == 0 })
	awaitName(l, a.Host, "a.plait", a)
	if result := a.Stop(); strings.Contains(result.Stderr, "cannot withdraw") {
		t.Errorf("the node ended with %v", result)
	}
}
