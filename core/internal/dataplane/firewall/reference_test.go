package firewall

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
	"github.com/plait-mesh/plait/transport/identity"
)

// exchange is a packet as the reference sees it, with no parsing.
type exchange struct {
	protocol      Protocol // "gre" too
	local, remote netip.AddrPort
	node          uint32
}

// referenceAllows is the manual's description of a rule, word for word.
func referenceAllows(rules []Rule, e exchange, from *identity.Certificate) bool {
	for _, r := range rules {
		protocol := r.Protocol == "" || r.Protocol == "any" || r.Protocol == e.protocol
		port := len(r.Ports) == 0
		for _, ports := range r.Ports {
			for p := int(ports.First); p <= int(ports.Last); p++ {
				port = port || p == int(e.local.Port()) && (e.protocol == "tcp" || e.protocol == "udp")
			}
		}
		sender := r.Nodes == nil && r.Groups == nil && r.CIDRs == nil
		for _, name := range r.Nodes {
			sender = sender || name == from.Name
		}
		for _, group := range r.Groups {
			for _, held := range from.Groups {
				sender = sender || group == held
			}
		}
		for _, cidr := range r.CIDRs {
			sender = sender || cidr.Contains(e.remote.Addr())
		}
		if protocol && port && sender {
			return true
		}
	}
	return false
}

type dice struct{ *rand.Rand }

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func some[T any](d dice, choices ...T) (picked []T) {
	for d.IntN(3) == 0 {
		picked = append(picked, pick(d, choices...))
	}
	return picked
}

func (d dice) rules() (rules []Rule) {
	for range d.IntN(4) {
		rules = append(rules, Rule{
			Protocol: pick[Protocol](d, "", "any", "tcp", "udp", "icmp"),
			Ports:    some(d, PortRange{Last: 1}, PortRange{First: 2, Last: 2}, PortRange{First: 1, Last: 3}),
			Nodes:    some(d, "n0", "n1", "red"),
			Groups:   some(d, "red", "blue", "n0"),
			CIDRs:    some(d, netip.MustParsePrefix("10.99.0.2/32"), netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("fd99::3/128")),
		})
	}
	return rules
}

func (e exchange) packet(d dice, from, to netip.AddrPort, flags uint8) []byte {
	var p []byte
	switch {
	case e.protocol == "tcp":
		p = tcp(from, to, flags)
	case e.protocol == "udp":
		p = udp(from, to)
	case e.protocol == "gre":
		p = ippackettest.IP(from.Addr(), to.Addr(), 47, make([]byte, 200))
	case flags == syn:
		p = icmp(from.Addr(), to.Addr(), ippackettest.EchoRequest, from.Port(), make([]byte, 200))
	default:
		p = icmp(from.Addr(), to.Addr(), ippackettest.EchoReply, from.Port(), make([]byte, 200))
	}
	if from.Addr().Is6() && d.IntN(4) == 0 {
		p = ippackettest.Extension(p, 60)
	}
	return p
}

// Packets, rule changes and renewals come in any order. The reference keeps
// only who began each flow, and asks the rules afresh for every packet.
func TestFirewallAgreesWithAPlainReference(t *testing.T) {
	verdicts := map[bool]int{}
	for seed := range uint64(60) {
		d := dice{rand.New(rand.NewPCG(seed, 0))}
		rules := d.rules()
		s := newScene(t, seed%2 == 0, 1024, rules...)
		var members [2]*identity.Certificate
		weBegan := map[exchange]bool{}
		for step := range 1000 {
			e := exchange{protocol: pick[Protocol](d, "tcp", "udp", "icmp", "gre"), node: d.Uint32N(2)}
			local, remote := uint16(d.IntN(5)), uint16(d.IntN(2))
			switch e.protocol {
			case "gre":
				local, remote = 0, 0
			case "icmp":
				remote = local
			}
			e.local, e.remote = s.us(local), netip.AddrPortFrom(pick(d, s.remote, s.remote.Next()), remote)
			if members[e.node] == nil || d.IntN(40) == 0 {
				members[e.node] = &identity.Certificate{ID: e.node, Name: fmt.Sprint("n", e.node), Groups: some(d, "red", "blue")}
			}
			if d.IntN(40) == 0 {
				rules = d.rules()
				s.SetRules(rules)
			}
			s.now += 10 * time.Millisecond

			member, flags := members[e.node], pick[uint8](d, syn, ack, ack)
			hasFirstPacket := e.protocol == "tcp" || e.protocol == "icmp"
			first := hasFirstPacket && flags == syn
			_, known := weBegan[e]
			if d.IntN(4) == 0 {
				s.send(member, e.packet(d, e.local, e.remote, flags))
				if first || !hasFirstPacket && !known {
					weBegan[e] = true
				}
				continue
			}
			want := weBegan[e] && !first || referenceAllows(rules, e, member)
			if want && e.protocol != "icmp" && (first || !known) {
				weBegan[e] = false
			}
			p := e.packet(d, e.remote, e.local, flags)
			for _, piece := range pick(d, [][]byte{p}, [][]byte{fragment(p, 1, 0, 96), fragment(p, 1, 96, 999)}) {
				if got := s.admits(member, piece); got != want {
					t.Fatalf("seed %d, step %d: %+v from %+v under %+v: got %t", seed, step, e, member, rules, got)
				}
			}
			verdicts[want]++
		}
	}
	if verdicts[true] < 10000 || verdicts[false] < 10000 {
		t.Errorf("verdicts %v are too one-sided for the test to mean much", verdicts)
	}
}

// With no rules, and nothing sent to a member, nothing at all gets in from it.
func FuzzInbound(f *testing.F) {
	s := newScene(f, true, 16)
	query := udp(s.us(5000), s.them(53))
	f.Add(query, udp(s.them(53), s.us(5000)))
	f.Add(query, icmp(s.remote, s.local, ippackettest.Unreachable, 0, query))
	f.Add(query, fragment(udp(s.them(53), s.us(5000)), 1, 0, 64))
	f.Fuzz(func(t *testing.T, sent, received []byte) {
		firewall := newFirewall(nil, 16)
		var h ippacket.Header
		if ippacket.Parse(sent, &h) {
			firewall.Outbound(&h, sent, laptop, 0)
		}
		if ippacket.Parse(received, &h) {
			firewall.Inbound(&h, received, laptop, 0)
			if firewall.Inbound(&h, received, kiosk, 0) {
				t.Fatalf("passed %x", received)
			}
		}
	})
}
