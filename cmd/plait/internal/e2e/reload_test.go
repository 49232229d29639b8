//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

func expectFailedReload(t *testing.T, n *lab.Node, says string) {
	t.Helper()
	generation := n.Status().ConfigGeneration
	if result := n.TryPlait("reload"); result.Code != 1 || !strings.Contains(result.Stderr, says) {
		t.Errorf("want a failure with %q, got %v", says, result)
	}
	if s := n.Status(); s.ConfigGeneration != generation || !strings.Contains(s.Reloads.LastFailure, says) {
		t.Errorf("status = %+v", s)
	}
}

func awaitGeneration(l *lab.Lab, n *lab.Node, generation uint64) time.Duration {
	return l.Wait(fmt.Sprint("generation ", generation, " runs"), func() bool { return n.Status().ConfigGeneration == generation })
}

func TestListenAddressesMoveUnderTraffic(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b", "c")
	a, b, c := line[0], line[1], line[2]
	startPromptly(l, line...)
	a.Reach(c.IPv4)
	a.AwaitCarrier(b, status.UDP)
	c.AwaitCarrier(b, status.UDP)
	linksHold, ping := watchLinks(t, line...), a.Pinger(c.IPv4)

	specific := l.Between(a, b).Port(b).Endpoint()
	for _, listen := range []string{specific, ":7524", "0.0.0.0:7524", ":7600", "", specific} {
		b.Configure(strings.Replace(fmt.Sprintf("listen = [%q]", listen), `""`, "", 1))
		b.Plait("reload", "--dry-run")
		ping.Await(10)
		b.Reload()
		ping.Await(30)
		conn, err := a.Connect("tcp", netip.MustParseAddrPort(specific), lab.Patience)
		if (err == nil) != strings.HasSuffix(listen, ":7524") {
			t.Errorf("with listen = %q, a dial of %s gives %v", listen, specific, err)
		}
		if err == nil {
			_ = conn.Close()
		}
	}
	expectNoLoss(t, ping)
	linksHold()
	a.AwaitCarrier(b, status.UDP)

	// A new link comes by the new address.
	a.Stop()
	l.Start(a)
	a.Reach(c.IPv4)
	a.AwaitCarrier(b, status.UDP)
}

func TestSettingsReloadUnderTraffic(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b")
	a, b := line[0], line[1]
	startPromptly(l, line...)
	a.Reach(b.IPv4)
	linksHold, ping, stream := watchLinks(t, line...), a.Pinger(b.IPv4), a.Stream(b, b.IPv4, 1e6)
	mtu := func() (size int) {
		a.Do("read the MTU", func() error {
			device, err := net.InterfaceByName("plait0")
			if err == nil {
				size = device.MTU
			}
			return err
		})
		return size
	}
	serves := func() bool {
		conn, err := a.Connect("tcp", netip.MustParseAddrPort("127.0.0.1:7525"), lab.Patience)
		return err == nil && conn.Close() == nil
	}
	offloads := a.Status().Offloads

	a.Configure("interface {\nmtu = 1280\noffloads = false\n}", `log { format = "json" }`, `admin { http = "127.0.0.1:7525" }`, "discovery { lan = true }")
	if said := a.Plait("reload", "--dry-run"); !strings.Contains(said, "interface.mtu: 1380 → 1280") || mtu() != defaultMTU || serves() {
		t.Errorf("the dry run said %q, or applied it", said)
	}
	if said := a.Reload(); !strings.Contains(said, "discovery: starts on port 7526") || !strings.Contains(said, "Generation 2 is running") || mtu() != 1280 || !serves() {
		t.Errorf("the reload said %q, or did not apply it", said)
	}
	a.AwaitLog(`"msg":"config reloaded"`)
	for name, on := range a.Status().Offloads {
		if on {
			t.Errorf("%s is still on", name)
		}
	}
	ping.Await(30)

	// The MTU applies before the page finds that it cannot move, and is undone.
	a.Configure("interface { mtu = 1300 }", `admin { http = "127.0.0.2:7525" }`)
	a.ListenTCP(netip.MustParseAddrPort("127.0.0.2:7525"))
	expectFailedReload(t, a, "the port is in use")
	a.Configure(`interface { name = "other0" }`)
	expectFailedReload(t, a, "interface.name cannot change")
	if mtu() != 1280 || !serves() {
		t.Error("a failed reload has changed something")
	}

	a.Configure("discovery {\nlan = true\nport = 7600\n}")
	a.Signal(syscall.SIGHUP)
	awaitGeneration(l, a, 3)
	a.AwaitLog("discovery: starts on port 7600")
	if now := a.Status().Offloads; mtu() != defaultMTU || serves() || fmt.Sprint(now) != fmt.Sprint(offloads) {
		t.Errorf("the defaults are not back; offloads were %v, and are %v", offloads, now)
	}

	a.Configure(`admin { socket = "moved.sock" }`)
	if result := a.TryPlait("reload"); result.Code != 1 || !strings.Contains(result.Stderr, "name the old socket with --socket") {
		t.Errorf("reload: %v", result)
	}
	a.Plait("reload", "--socket", a.Path("plait.sock"))
	awaitGeneration(l, a, 4)
	if _, err := os.Stat(a.Path("plait.sock")); err == nil {
		t.Error("the old socket is still there")
	}

	ping.Await(30)
	expectNoLoss(t, ping)
	t.Log(stream.Stop())
	linksHold()
}

func TestWatchFollowsEditsAndSurvivesAccidents(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b")
	a, b := line[0], line[1]
	a.Flags = []string{"--watch"}
	startPromptly(l, line...)
	a.Reach(b.IPv4)
	linksHold, ping := watchLinks(t, line...), a.Pinger(b.IPv4)
	file := a.Path("plait.hcl")
	original := l.ReadFile(file)

	a.Configure(`log { level = "debug" }`)
	t.Logf("a rename applied after %v", awaitGeneration(l, a, 2))
	l.Check(os.Truncate(file, 0), "empty the config")
	a.AwaitLog("a file is empty")
	l.Check(os.WriteFile(file, []byte(`peer "b" {`), 0o600), "write half a config")
	a.AwaitWarning("the last reload failed")
	l.Check(os.Remove(file), "delete the config")
	l.Wait("the deletion has failed too", func() bool { return a.Status().Reloads.Failed >= 2 })

	// The layout of a Kubernetes ConfigMap.
	for i, mtu := range []int{1300, 1280} {
		version := fmt.Sprint("..", i)
		l.Check(os.Mkdir(a.Path(version), 0o700), "make a version")
		l.WriteFile(a.Path(version+"/plait.hcl"), fmt.Sprintf("%s\ninterface { mtu = %d }", original, mtu))
		l.Check(os.Symlink(version, a.Path("..next")), "link to it")
		l.Check(os.Rename(a.Path("..next"), a.Path("..data")), "swap it in")
		if i == 0 {
			l.Check(os.Symlink("..data/plait.hcl", file), "link the config")
		}
		awaitGeneration(l, a, uint64(3+i))
	}
	if warnings := a.Status().Warnings; slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, "reload") }) {
		t.Errorf("warnings = %q", warnings)
	}
	expectNoLoss(t, ping)
	linksHold()
}
