package core

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/service/wireguard"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

func networks(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func holdUDPPort(t *testing.T) net.PacketConn {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (m *mesh) gateway() *testNode {
	n := m.enrol(identity.Request{Name: "office", Subnets: networks("10.98.0.0/17")})
	n.config.WireGuard = &config.WireGuard{Networks: networks("10.98.0.0/24"), Endpoint: "vpn.example.org:51820", Listen: "127.0.0.1:0"}
	return n
}

func (n *testNode) tryGateway(edit func(*config.WireGuard)) (string, error) {
	outcome, err := n.tryReload(func(c *config.Config) {
		c.WireGuard = new(*c.WireGuard)
		edit(c.WireGuard)
	})
	return strings.Join(outcome.Changes, "; "), err
}

func (n *testNode) addClient(name string) status.WireGuardProfile {
	n.t.Helper()
	public := base64.StdEncoding.EncodeToString([]byte((rand.Text() + rand.Text())[:32]))
	profile, err := adminNode{n.Node}.AddClient(wireguard.Request{Name: name, PublicKey: public, Replace: true})
	check(n.t, err)
	return profile
}

func (n *testNode) expectClients(want string) {
	n.t.Helper()
	rows, err := adminNode{n.Node}.Clients()
	check(n.t, err)
	var got []string
	for _, row := range rows {
		got = append(got, fmt.Sprint(row.Name, row.Addresses, row.Served))
	}
	if strings.Join(got, ", ") != want {
		n.t.Errorf("the clients are %q, want %s", got, want)
	}
}

// It is not parallel, since it looks at all goroutines.
func TestANodeWithoutTheBlockRunsNothingForWireGuard(t *testing.T) {
	n := newMesh(t).gateway()
	block := n.config.WireGuard
	n.config.WireGuard = nil
	n.start()
	runs := func() bool {
		var stacks strings.Builder
		check(t, pprof.Lookup("goroutine").WriteTo(&stacks, 1))
		return strings.Contains(stacks.String(), "zx2c4") || strings.Contains(fmt.Sprint(n.Actors()), "wireguard") || n.plane.Gateway.Load() != nil
	}
	if _, err := (adminNode{n.Node}).Clients(); runs() || err == nil {
		t.Fatalf("it runs a gateway, or else says %v", err)
	}
	if n.reload(func(c *config.Config) { c.WireGuard = block }); !runs() {
		t.Fatal("this test is blind to a gateway")
	}
	n.reload(func(c *config.Config) { c.WireGuard = nil })
	await(t, "all of the gateway to end", func() bool { return !runs() })
	if _, err := os.Stat(n.path("wireguard.json")); err == nil {
		t.Error("it has stored a file, with no client")
	}
}

func TestEverySettingOfAGatewayReloads(t *testing.T) {
	t.Parallel()
	n := newMesh(t).gateway().start()
	first := n.addClient("phone")
	expect := func(want string, edit func(*config.WireGuard)) {
		t.Helper()
		if changes, err := n.tryGateway(edit); !strings.Contains(fmt.Sprint(changes, err), want) {
			t.Errorf("got %q and %v, want %q", changes, err, want)
		}
	}
	taken := holdUDPPort(t)
	expect("the port is in use", func(w *config.WireGuard) { w.Listen, w.Networks = taken.LocalAddr().String(), networks("10.98.1.0/24") })
	expect("renew that with --subnet 10.97.0.0/24,10.98.0.0/17", func(w *config.WireGuard) { w.Networks = networks("10.97.0.0/24") })
	expect("wireguard: starts on 127.0.0.2:0", func(w *config.WireGuard) { w.Listen = "127.0.0.2:0" })
	n.expectClients("phone[10.98.0.2] true")

	expect("wireguard.endpoint", func(w *config.WireGuard) { w.Endpoint = "other.example.org:1" })
	expect("wireguard.network", func(w *config.WireGuard) { w.Networks = networks("10.98.1.0/24") })
	n.expectClients("phone[10.98.0.2] false")
	n.awaitWarning("are not served (phone)")
	if next := n.addClient("phone"); next.Endpoint != "other.example.org:1" || next.GatewayKey != first.GatewayKey || n.warns("not served") {
		t.Errorf("the new file has %+v, and the warnings are %q", next, n.Status().Warnings)
	}

	block := n.config.WireGuard
	n.reload(func(c *config.Config) { c.WireGuard = nil })
	n.reload(func(c *config.Config) { c.WireGuard = block })
	n.expectClients("phone[10.98.1.2] true")
}

func TestAGatewayNeedsASubnetOfItsOwn(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	n := m.gateway().start()
	m.enrol(identity.Request{Name: "wide", Subnets: networks("10.98.0.0/16")}).dials(n).start()
	m.enrol(identity.Request{Name: "twin", Subnets: networks("10.98.0.0/17")}).dials(n).start()
	await(t, "all to meet", func() bool { return n.Status().Members == 3 })
	if n.warns("wide routes") || !n.warns("twin routes to 10.98.0.0/17, and may draw the traffic") {
		t.Errorf("the warnings are %q", n.Status().Warnings)
	}

	m.reissue(n, identity.Request{Subnets: []netip.Prefix{}})
	n.rereads()
	n.awaitWarning("clients are cut off")
	_, err := CheckState(n.config, n.verifier.Credentials())
	wantError(t, err, "renew that with --subnet 10.98.0.0/24")
}

func TestAClientsFileFollowsTheConfigAndTheMembers(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	n := m.gateway()
	n.config.Subnets.Decline = networks("172.16.0.0/12")
	n.start()
	router := m.enrol(identity.Request{Name: "router", Subnets: networks("192.168.7.0/24", "172.16.1.0/24", "fd07::/64")}).dials(n).start()
	await(t, "the router to be archived", func() bool { return len(n.archive.Certificates()) == 2 })
	router.Close()
	await(t, "the router to leave", func() bool { return n.Status().Members == 1 })
	if got := fmt.Sprint(n.addClient("phone").AllowedIPs); got != "[10.98.0.0/17 10.99.0.0/16 192.168.7.0/24]" {
		t.Errorf("AllowedIPs = %s", got)
	}

	for _, c := range []struct {
		edit      func(*config.Config)
		dns, says string
	}{
		{func(*config.Config) {}, "", ""},
		{func(c *config.Config) { c.DNS = &config.DNS{Domain: "corp", Port: 5300} }, "", "asks only on port 53"},
		{func(c *config.Config) { c.DNS = &config.DNS{Domain: "corp", Port: 53} }, "10.99.0.1 corp", ""},
		{func(c *config.Config) {
			c.Firewall = &config.Firewall{Allow: []config.Rule{{Nodes: []string{"office"}}}}
		}, "10.99.0.1 corp", "allow port 53"},
		{func(c *config.Config) {
			c.Firewall = &config.Firewall{Allow: []config.Rule{{CIDRs: c.WireGuard.Networks}}}
		}, "10.99.0.1 corp", ""},
	} {
		n.reload(c.edit)
		p := n.addClient("phone")
		if said := strings.Join(p.Warnings, "\n"); strings.Join(p.DNS, " ") != c.dns || !strings.Contains(said, c.says) || c.says == "" && said != "" {
			t.Errorf("got DNS %q with the warnings %q, want %q and %q", p.DNS, said, c.dns, c.says)
		}
	}
}

func TestWireGuardClientsFollowTheStateFolder(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	n := m.gateway().start()
	home, block := n.config.StateDir, n.config.WireGuard
	moveTo := func(dir string, block *config.WireGuard) {
		n.Close()
		n.config = new(*n.config)
		n.config.StateDir, n.config.WireGuard = dir, block
		n.start()
	}
	n.addClient("lost")
	key := n.addClient("phone").GatewayKey
	moveTo(filepath.Join(m.dir, "second"), block)
	_, err := adminNode{n.Node}.RemoveClient("lost")
	check(t, err)
	moveTo(filepath.Join(m.dir, "third"), nil)
	moveTo(home, block) // where the file still has the lost one
	n.expectClients("phone[10.98.0.3] true")
	if n.addClient("tablet").GatewayKey != key {
		t.Error("the gateway's key has changed")
	}

	n.Close()
	check(t, os.WriteFile(n.path("wireguard.json"), []byte("{"), 0o600))
	_, err = CheckState(n.config, n.credentials)
	wantError(t, err, "wireguard.json: it is damaged")
	_, err = Start(t.Context(), n.config, n.options)
	wantError(t, err, "wireguard.json: it is damaged")
}
