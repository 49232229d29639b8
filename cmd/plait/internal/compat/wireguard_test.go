//go:build linux

package compat

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestAMemberOfTheFirstReleaseReachesAWireGuardClientAndBack(t *testing.T) {
	l := newLab(t)
	old, office, phone := l.Node("old"), l.Node("office", "--subnet", "10.98.0.0/24"), l.Host("phone")
	old.Program = lab.Release(t, "cmd/plait")
	l.Link(old, office)
	old.Configure(`firewall {`, `allow { cidrs = ["10.98.0.2"] }`, `}`)
	office.Configure("wireguard {", `network = "10.98.0.0/24"`, fmt.Sprintf("endpoint = %q", l.Wire(office, phone).Port(office).IPv4), "}")
	startLine(l, old, office)
	if added := office.WireGuardClient(phone); !strings.Contains(added.Stderr, "old runs the first release") {
		t.Errorf("add said %q", added.Stderr)
	}
	client := netip.MustParseAddr("10.98.0.2")
	old.Reach(client)
	old.SendTCP(phone, client, 1e6)
	phone.SendTCP(old, old.IPv4, 1e6)
}
