//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestAFailedStartSaysWhatToDo(t *testing.T) {
	t.Parallel()
	port := netip.AddrPortFrom(netip.IPv4Unspecified(), lab.DefaultPort)
	for name, obstacle := range map[string]struct {
		place func(*lab.Lab, *lab.Node)
		// cause and advice are patterns that the message must match.
		cause, advice string
	}{
		"no privilege": {
			func(_ *lab.Lab, n *lab.Node) { n.Unprivileged() },
			"CAP_NET_ADMIN", "userspace",
		},
		"TUN driver for root alone": {
			func(_ *lab.Lab, n *lab.Node) {
				n.Unprivileged()
				n.SetTUNMode(0o600)
			},
			"/dev/net/tun: permission denied", "run as root.*CAP_NET_ADMIN.*userspace",
		},
		"no TUN driver": {
			func(l *lab.Lab, n *lab.Node) {
				n.Run("mkdir", "empty")
				n.Mount(l.Path("empty"), "/dev/net")
			},
			"/dev/net/tun", "modprobe",
		},
		"TCP port in use": {
			func(_ *lab.Lab, n *lab.Node) { n.ListenTCP(port) },
			"7524.*in use", "stop|change|choose",
		},
		"UDP port in use": {
			func(_ *lab.Lab, n *lab.Node) { n.ListenUDP(port) },
			"7524.*in use", "stop|change|choose",
		},
		"key of another node": {
			func(l *lab.Lab, n *lab.Node) { n.Run("cp", l.Node("b").Path("node.key"), n.Dir) },
			`node\.key.*not.*node\.crt`, "issue|copy",
		},
		"long socket path": {
			func(_ *lab.Lab, n *lab.Node) {
				n.Configure(fmt.Sprintf("admin { socket = %q }", strings.Repeat("x", 120)))
			},
			"long|bytes", "shorter",
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t)
			a := l.Node("a")
			obstacle.place(l, a)
			a.Launch()
			expectRefusal(t, a.Wait(), obstacle.cause, obstacle.advice)
			if a.HasInterface("plait0") {
				t.Error("the device was left behind")
			}
		})
	}
}

func TestASecondDaemonLeavesTheFirstAlone(t *testing.T) {
	l := newLab(t)
	pair := l.Line("a", "b")
	a, b := pair[0], pair[1]
	startPromptly(l, a, b)
	a.Reach(b.IPv4)
	linksHold := watchLinks(t, a, b)

	expectRefusal(t, a.Spawn(lab.Binary(t), "run", "-c", a.Dir).Wait(), "already running", "stop|reload")
	a.Reach(b.IPv4)
	linksHold()
}

func expectRefusal(t *testing.T, result lab.Result, patterns ...string) {
	t.Helper()
	t.Log(result)
	if result.Code != 1 {
		t.Error("want exit code 1")
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(result.Stderr) {
			t.Errorf("the message does not match %q", pattern)
		}
	}
}
