package dataplane

import (
	"net/netip"
	"testing"

	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/iprange"
)

// passes returns a way to tell whether the far end of a line delivers a datagram from the near one.
func passes(a, b, c *node) func(from, to string) bool {
	a.shakeHands(c)
	return func(from, to string) bool {
		before := c.sink.count
		a.worker.Send(a.SessionWith(c.member), frame.Packet, ippackettest.UDP(netip.MustParseAddrPort(from), netip.MustParseAddrPort(to)))
		a.worker.Flush()
		b.receive(b.take())
		c.receive(c.take())
		return c.sink.count > before
	}
}

func TestAnExitKeepsItsNetworksShut(t *testing.T) {
	a, b, c := line(t)
	delivers, client := passes(a, b, c), addressOf(1).String()+":9"
	c.ServeExit(append([]netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")}, iprange.Private...))
	if delivers(client, "203.0.113.80:80") {
		t.Error("a node with no grant is an exit")
	}
	c.member.Certificate.Exit = true
	for to, want := range map[string]bool{
		"203.0.113.80:80": true, "198.51.100.7:80": false, "192.168.1.1:80": false, "169.254.7.7:80": false, "127.0.0.1:80": false, addressOf(2).String() + ":80": false,
		"192.168.1.1:53": true, "198.51.100.7:53": true, "169.254.7.7:53": false, "127.0.0.53:53": false, "255.255.255.255:53": false,
	} {
		if delivers(client, to) != want {
			t.Errorf("it should be %t that a packet for %s passes", want, to)
		}
	}
	if c.ServeExit(nil); delivers(client, "203.0.113.80:80") {
		t.Error("an exit that has stopped serves on")
	}
}

func TestOnlyAChosenExitSpeaksForTheInternet(t *testing.T) {
	a, b, c := line(t)
	delivers, client := passes(a, b, c), addressOf(3).String()+":9"
	a.member.Certificate.Name = "exit"
	choose := func(granted bool, via ...string) {
		a.member.Certificate.Exit = granted
		exit, err := directory.Parse(a.member.Certificate, a.member.Record())
		check(t, err)
		c.Directory.Store(directory.New(c.member, map[routing.NodeID]*directory.Member{1: exit, 2: b.member}, directory.Choices{Via: via}))
	}
	if choose(false, "exit"); delivers("203.0.113.80:80", client) {
		t.Error("a member with no grant is believed")
	}
	if choose(true, "another"); delivers("203.0.113.80:80", client) {
		t.Error("an exit that was not chosen is believed")
	}
	choose(true, "another", "exit")
	for from, want := range map[string]bool{
		"203.0.113.80:80": true, "192.168.1.1:53": true, "192.168.1.1:80": false, "127.0.0.1:53": false, addressOf(2).String() + ":53": false,
	} {
		if delivers(from, client) != want {
			t.Errorf("it should be %t that a packet from %s passes", want, from)
		}
	}
	c.Firewall.Store(firewall.New([]firewall.Rule{{Nodes: []string{"exit"}}}))
	if delivers("203.0.113.80:80", client) || !delivers(addressOf(1).String()+":80", client) {
		t.Error("the firewall does not tell the exit from the internet")
	}
}
