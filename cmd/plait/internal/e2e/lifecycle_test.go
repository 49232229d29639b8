//go:build linux

package e2e

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/status"
)

func TestSIGTERMLeavesNothingBehind(t *testing.T) {
	l := newLab(t)
	line := l.Line("a", "b", "c")
	a, b, c := line[0], line[1], line[2]
	l.Start(line...)
	a.Reach(c.IPv4)
	if _, err := os.Stat(c.Path("plait.sock")); err != nil || c.InterfaceTo(a.IPv4) != "plait0" {
		t.Fatalf("a running node has no socket (%v) or no route", err)
	}

	asked := time.Now()
	if result := c.Stop(); result.Code != 0 {
		t.Errorf("c ended with %v", result)
	}
	t.Log("c stopped in", time.Since(asked).Round(time.Millisecond))
	if c.HasInterface("plait0") || c.InterfaceTo(a.IPv4) != "" || c.InterfaceTo(a.IPv6) != "" {
		t.Error("the device or its routes remain")
	}
	if _, err := os.Stat(c.Path("plait.sock")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket remains: %v", err)
	}
	t.Log("the others had forgotten it after another", l.Wait("b has no link and a no route to c", func() bool {
		return b.Peer(c).State != status.Up && a.RouteTo(c).Via == ""
	}))
}

func TestTheDaemonKeepsSystemdInformed(t *testing.T) {
	l := newLab(t)
	a := l.Node("a")
	a.Prefix = []string{"env", "WATCHDOG_USEC=400000"}
	l.Start(a)
	l.Wait("the watchdog is fed", func() bool { return slices.Contains(a.Notifications(), "WATCHDOG=1") })

	generation := a.Status().ConfigGeneration
	a.Configure("interface { mtu = 1300 }")
	a.Signal(syscall.SIGHUP)
	l.Wait("the reload is announced, and then its end", func() bool {
		notes := a.Notifications()
		i := slices.Index(notes, "RELOADING=1")
		return i >= 0 && slices.Contains(notes[i:], "READY=1")
	})
	if now := a.Status().ConfigGeneration; now != generation+1 {
		t.Errorf("the config went from generation %d to %d", generation, now)
	}
	if link := a.Run("ip", "link", "show", "plait0"); !strings.Contains(link, "mtu 1300") {
		t.Errorf("the device is %s", link)
	}
}
