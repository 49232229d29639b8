package dataplane

import (
	"maps"
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

var (
	clientNetwork           = netip.MustParsePrefix("172.16.0.0/24")
	phone, tablet, noClient = netip.MustParseAddr("172.16.0.2"), netip.MustParseAddr("172.16.0.3"), netip.MustParseAddr("172.16.0.9")
	printer                 = netip.MustParseAddr("172.16.7.50")
)

// site is a gateway with two clients and a LAN, and a member beside it.
type site struct {
	t          *testing.T
	gw, member *node
	got        map[netip.Addr]int // by client
}

func newSite(t *testing.T) *site {
	gw, member, _ := line(t)
	s := &site{t, gw, member, map[netip.Addr]int{}}
	own := gw.member.Certificate
	own.Name, own.Groups, own.Subnets = "gw", []string{"admin"}, []netip.Prefix{netip.MustParsePrefix("172.16.0.0/16")}
	gw.member.Clients = []netip.Prefix{clientNetwork}
	heard, err := directory.Parse(own, gw.member.Record())
	check(t, err)
	gw.member.Shortcuts, member.member.Shortcuts = map[routing.NodeID]bool{2: true}, map[routing.NodeID]bool{1: true}
	gw.Directory.Store(directory.New(gw.member, map[routing.NodeID]*directory.Member{2: member.member}, directory.Choices{}))
	member.Directory.Store(directory.New(member.member, map[routing.NodeID]*directory.Member{1: heard}, directory.Choices{}))
	gw.apply(routing.SetRoute{Destination: 2, Via: 2})
	member.apply(routing.SetRoute{Destination: 1, Via: 1})
	gw.shakeHands(member)
	s.toMember(datagram(addressOf(1), addressOf(2)), gw.worker.fromDevice) // which confirms the keys
	member.SessionWith(heard).Keyring.Step(0, keys.Need{})

	g := &Gateway{Networks: gw.member.Clients, Clients: map[netip.Addr]*Client{}}
	for i, address := range []netip.Addr{phone, tablet} {
		g.Clients[address] = &Client{Identity: &identity.Certificate{ID: uint32(100 + i)}, Send: func(*ippacket.Header, []byte, bool) bool {
			s.got[address]++
			return true
		}}
	}
	gw.Gateway.Store(g)
	return s
}

func (w *Worker) fromDevice(p []byte) { w.FromDevice(p, false) }

func datagram(from, to netip.Addr) []byte {
	return ippackettest.UDP(netip.AddrPortFrom(from, 5000), netip.AddrPortFrom(to, 5000))
}

// toMember reports whether a packet that enters at the gateway reaches the member's device.
func (s *site) toMember(p []byte, enter func([]byte)) bool {
	before := s.member.sink.count
	enter(p)
	s.gw.worker.Flush()
	s.member.receive(s.member.take())
	return s.member.sink.count > before
}

// passes sends a datagram that ends at the gateway, on its LAN or at a client.
func (s *site) passes(from, to netip.Addr) bool {
	arrived := func() int {
		if clientNetwork.Contains(to) {
			return s.got[to]
		}
		return s.gw.sink.count
	}
	before := arrived()
	switch p := datagram(from, to); {
	case clientNetwork.Contains(from):
		s.gw.worker.FromClient(p)
		s.gw.worker.Flush()
	case from == addressOf(2):
		s.member.send(p, 1)
		s.gw.receive(s.gw.take())
	default:
		s.gw.send(p, 1)
	}
	return arrived() > before
}

func (s *site) expect(from, to netip.Addr, dropped string) {
	s.t.Helper()
	want := map[string]uint64{dropped: 1}
	delete(want, "")
	if passed, drops := s.passes(from, to), s.gw.drops(); passed != (dropped == "") || !maps.Equal(drops, want) {
		s.t.Errorf("%s to %s: passed is %v, with drops %v; want drops %v", from, to, passed, drops, want)
	}
}

var (
	byGateway = firewall.Rule{Nodes: []string{"gw"}, Groups: []string{"admin"}}
	byPhone   = firewall.Rule{CIDRs: []netip.Prefix{netip.PrefixFrom(phone, 32)}}
)

func TestTheGatewaysFirewallJudgesAClientByItsOwnAddress(t *testing.T) {
	for _, to := range []netip.Addr{addressOf(1), printer, tablet} {
		s, wall := newSite(t), firewall.New([]firewall.Rule{byGateway})
		s.expect(phone, to, "")
		s.gw.Firewall.Store(wall)
		s.expect(phone, to, "firewall")

		wall.SetRules([]firewall.Rule{byPhone})
		s.expect(tablet, addressOf(1), "firewall")
		s.expect(tablet, phone, "firewall")
		s.expect(phone, to, "")
		s.expect(to, phone, "")

		wall.SetRules(nil)
		s.expect(phone, to, "firewall") // the reply has not made the flow one of ours
	}
}

func TestRepliesPassTheGatewaysFirewallBothWays(t *testing.T) {
	s := newSite(t)
	s.gw.Firewall.Store(firewall.New(nil))
	for _, from := range []netip.Addr{addressOf(1), printer} {
		s.expect(from, phone, "")
		s.expect(phone, from, "")
		s.expect(tablet, from, "firewall")
	}
	s.expect(addressOf(2), phone, "firewall")
	if !s.toMember(datagram(phone, addressOf(2)), s.gw.worker.FromClient) {
		t.Error("the member got nothing")
	}
	s.expect(addressOf(2), phone, "")
	s.expect(addressOf(2), tablet, "firewall")
}

func TestNoMemberTakesAClientForItsGateway(t *testing.T) {
	s, wall := newSite(t), firewall.New([]firewall.Rule{byGateway})
	s.member.Firewall.Store(wall)
	if s.toMember(datagram(phone, addressOf(2)), s.gw.worker.FromClient) {
		t.Error("a rule for the gateway let its client in")
	}
	for _, from := range []netip.Addr{addressOf(1), printer} {
		if !s.toMember(datagram(from, addressOf(2)), s.gw.worker.fromDevice) {
			t.Errorf("a rule for the gateway kept %s out", from)
		}
	}
	wall.SetRules([]firewall.Rule{byPhone})
	if !s.toMember(datagram(phone, addressOf(2)), s.gw.worker.FromClient) || s.toMember(datagram(tablet, addressOf(2)), s.gw.worker.FromClient) {
		t.Error("a rule for one client's address did not let in just that one")
	}
	s.expect(addressOf(2), tablet, "")
	if !s.toMember(datagram(tablet, addressOf(2)), s.gw.worker.FromClient) {
		t.Error("a client's reply was kept out")
	}
}

func TestAGatewayDropsWhatIsNoClients(t *testing.T) {
	s := newSite(t)
	s.expect(noClient, addressOf(1), "forged_source")
	s.expect(phone, netip.MustParseAddr("192.0.2.1"), "unknown_destination")
	s.expect(phone, netip.MustParseAddr("224.0.0.251"), "multicast")
	for _, from := range []netip.Addr{phone, printer, addressOf(2)} {
		s.expect(from, noClient, "unknown_destination")
	}

	early := *s.gw.Gateway.Load()
	early.Announced = clock.Now() + time.Hour
	s.gw.Gateway.Store(&early)
	s.expect(phone, addressOf(2), "no_route")
	s.expect(phone, printer, "")

	s.member.member.Certificate.Subnets = s.gw.member.Certificate.Subnets
	s.member.send(datagram(phone, addressOf(1)), 1)
	s.gw.receive(s.gw.take())
	if drops := s.gw.drops(); drops["forged_source"] != 1 {
		t.Errorf("a second router of the subnet sent in a client's name, and the drops are %v", drops)
	}

	s.gw.member.Certificate.Subnets = nil
	s.expect(phone, addressOf(1), "forged_source")
}
