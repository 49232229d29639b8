package core

import (
	"errors"
	"net/netip"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/transport/identity"
)

func (n *testNode) allows(rules ...config.Rule) {
	n.t.Helper()
	n.reload(func(c *config.Config) { c.Firewall = &config.Firewall{Allow: rules} })
}

func TestFirewallFollowsRulesAndGroupsLive(t *testing.T) {
	underEveryStrategy(t, func(t *testing.T, strategy func(*testNode)) {
		m := newMesh(t)
		line := m.line(3, strategy)
		client, server := line[0], line[2]
		inward, outward := client.flowTo(server), server.flowTo(client)
		regroup := func(groups ...string) {
			renewed := m.reissue(client, identity.Request{Groups: groups})
			client.rereads()
			awaitKnown(t, renewed, server)
		}
		regroup("admin")

		// The block is new to both flows.
		admins := config.Rule{Protocol: config.ProtocolUDP, Groups: []string{"admin"}}
		server.allows(admins)
		outward.pass(3)
		inward.pass(3)

		inward = client.flowTo(server)
		server.allows()
		inward.mustBeDead()
		server.allows(admins)
		inward.pass(3)
		regroup("guest")
		inward.mustBeDead()
		server.flowTo(client).mustBeWhole()

		server.reload(func(c *config.Config) { c.Firewall = nil })
		inward.pass(3)
	})
}

func TestNamesFollowTheMembersAndTheConfig(t *testing.T) {
	underEveryStrategy(t, func(t *testing.T, strategy func(*testNode)) {
		m := newMesh(t)
		line := m.line(3, strategy)
		a, b, c := line[0], line[1], line[2]
		awaitKnown(t, c.credentials.Certificate, b)
		expect := func(name string, code int) {
			t.Helper()
			conn, err := a.DialContext(t.Context(), "tcp", netip.AddrPortFrom(b.address, 53).String())
			check(t, err)
			defer conn.Close()
			client := dns.Client{Timeout: patience}
			reply, _, err := client.ExchangeWithConn(new(dns.Msg).SetQuestion(name, dns.TypeA), &dns.Conn{Conn: conn})
			check(t, err)
			if reply.Rcode != code || code == dns.RcodeSuccess && reply.Answer[0].(*dns.A).A.String() != c.address.String() {
				t.Errorf("for %s the reply is\n%v", name, reply)
			}
		}
		b.reload(func(c *config.Config) { c.DNS = &config.DNS{Domain: "plait", Port: 53} })
		expect("c.plait.", dns.RcodeSuccess)
		b.reload(func(c *config.Config) { c.DNS = &config.DNS{Domain: "mesh.internal", Port: 53} })
		expect("C.mesh.internal.", dns.RcodeSuccess)
		expect("c.plait.", dns.RcodeRefused)
		b.loads(m.revoke("c"))
		c.awaitCutOff(b)
		expect("c.mesh.internal.", dns.RcodeNameError)
	})
}

func TestUserspaceDialOutsideTheMeshFailsAtOnce(t *testing.T) {
	t.Parallel()
	a := newMesh(t).member("a").start()
	if _, err := a.DialContext(t.Context(), "tcp", "127.0.0.1:9"); !errors.Is(err, syscall.ENETUNREACH) {
		t.Errorf("the dial gave %v", err)
	}
}
