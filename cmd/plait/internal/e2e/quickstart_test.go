//go:build linux

package e2e

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestFiveCommandsTakeTwoMachinesToAPing(t *testing.T) {
	l := newLab(t)
	a, b := l.Host("a"), l.Host("b")
	b.SetHosts(l.Wire(a, b).Port(a).IPv4.String() + " HOST")
	typed := func(line string) []string {
		return append([]string{lab.Binary(t)}, strings.Fields(line)[1:]...)
	}

	a.Run(typed("plait ca init --network 10.99.0.0/16")...)
	a.Run(typed("plait ca issue a --out a")...)
	a.Run(typed("plait ca issue b --out b --peer a=HOST")...)
	a.Spawn(typed("plait run -c a")...)
	b.Spawn(typed("plait run -c b")...)

	t.Log("b reached a after", b.Reach(netip.MustParseAddr("10.99.0.1")))
	a.Run("ping", "-n", "-c", "1", "10.99.0.2")
	b.Run(typed("plait ping a -c b")...)
}
