package firewall

import (
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
	"github.com/plait-mesh/plait/transport/identity"
)

var (
	laptop = &identity.Certificate{Name: "laptop", ID: 2, Groups: []string{"admin"}}
	kiosk  = &identity.Certificate{Name: "kiosk", ID: 3}

	tcp, udp, icmp = ippackettest.TCP, ippackettest.UDP, ippackettest.ICMP
	fragment       = ippackettest.Fragment
)

const syn, ack, fin, rst = ippacket.SYN, ippacket.ACK, ippacket.FIN, ippacket.RST

func allow(protocol Protocol, port uint16, groups ...string) Rule {
	return Rule{Protocol: protocol, Ports: []PortRange{{First: port, Last: port}}, Groups: groups}
}

// scene is a firewall, a clock and two hosts of one IP version.
type scene struct {
	testing.TB
	*Firewall
	now           time.Duration
	local, remote netip.Addr
}

func newScene(t testing.TB, ipv6 bool, limit int, rules ...Rule) *scene {
	s := &scene{TB: t, Firewall: newFirewall(rules, limit), local: netip.MustParseAddr("10.99.0.1"), remote: netip.MustParseAddr("10.99.0.2")}
	if ipv6 {
		s.local, s.remote = netip.MustParseAddr("fd99::1"), netip.MustParseAddr("fd99::2")
	}
	return s
}

func play(t *testing.T, story func(*scene), rules ...Rule) {
	t.Run("IPv4", func(t *testing.T) { story(newScene(t, false, 256, rules...)) })
	t.Run("IPv6", func(t *testing.T) { story(newScene(t, true, 256, rules...)) })
}

func (s *scene) us(port uint16) netip.AddrPort   { return netip.AddrPortFrom(s.local, port) }
func (s *scene) them(port uint16) netip.AddrPort { return netip.AddrPortFrom(s.remote, port) }

func (s *scene) parse(p []byte) *ippacket.Header {
	h := new(ippacket.Header)
	if !ippacket.Parse(p, h) {
		s.Fatalf("malformed packet %x", p)
	}
	return h
}

func (s *scene) send(to *identity.Certificate, p []byte) { s.Outbound(s.parse(p), p, to, s.now) }

func (s *scene) admits(from *identity.Certificate, p []byte) bool {
	return s.Inbound(s.parse(p), p, from, s.now)
}

func (s *scene) passes(from *identity.Certificate, p []byte) {
	s.Helper()
	if !s.admits(from, p) {
		s.Errorf("dropped %+v", s.parse(p))
	}
}

func (s *scene) drops(from *identity.Certificate, p []byte) {
	s.Helper()
	if s.admits(from, p) {
		s.Errorf("passed %+v", s.parse(p))
	}
}

func TestNilFirewallAllowsEverything(t *testing.T) {
	play(t, func(s *scene) {
		s.Firewall = nil
		s.send(kiosk, udp(s.us(1), s.them(2)))
		s.passes(kiosk, tcp(s.them(40000), s.us(22), syn))
	})
}

func TestWithoutRulesOnlyRepliesPass(t *testing.T) {
	play(t, func(s *scene) {
		const gre = 47
		for _, c := range []struct{ request, reply, other []byte }{
			{tcp(s.us(999), s.them(80), syn), tcp(s.them(80), s.us(999), syn|ack), tcp(s.them(80), s.us(999), syn)},
			{udp(s.us(5000), s.them(53)), udp(s.them(53), s.us(5000)), udp(s.them(54), s.us(5000))},
			{
				icmp(s.local, s.remote, ippackettest.EchoRequest, 7, nil),
				icmp(s.remote, s.local, ippackettest.EchoReply, 7, nil),
				icmp(s.remote, s.local, ippackettest.EchoRequest, 7, nil),
			},
			{ippackettest.IP(s.local, s.remote, gre, nil), ippackettest.IP(s.remote, s.local, gre, nil), ippackettest.IP(s.remote, s.local, gre+3, nil)},
		} {
			s.drops(laptop, c.reply)
			s.send(laptop, c.request)
			s.passes(laptop, c.reply)
			s.drops(laptop, c.other)
			s.drops(kiosk, c.reply) // a second router of one subnet owns the same addresses
		}
	})
}

func TestRemovingARuleEndsItsFlows(t *testing.T) {
	everything := Rule{Protocol: Any}
	play(t, func(s *scene) {
		// The ports make our side look like a client.
		theirs := [][2][]byte{
			{tcp(s.them(80), s.us(40000), ack), tcp(s.us(40000), s.them(80), ack)},
			{udp(s.them(53), s.us(40000)), udp(s.us(40000), s.them(53))},
			{icmp(s.remote, s.local, ippackettest.EchoRequest, 7, nil), icmp(s.local, s.remote, ippackettest.EchoReply, 7, nil)},
		}
		for _, flow := range theirs {
			s.passes(laptop, flow[0])
			s.send(laptop, flow[1])
			s.passes(laptop, flow[0])
		}
		s.send(laptop, udp(s.us(5000), s.them(53)))

		s.SetRules(nil)
		s.passes(laptop, udp(s.them(53), s.us(5000)))
		for range 20 {
			s.now += time.Minute
			for _, flow := range theirs {
				s.send(laptop, flow[1])
				s.drops(laptop, flow[0])
			}
		}
		s.SetRules([]Rule{everything})
		s.passes(laptop, theirs[0][0])
	}, everything)
}

func TestLosingAGroupEndsItsFlows(t *testing.T) {
	play(t, func(s *scene) {
		s.passes(laptop, tcp(s.them(40000), s.us(22), syn))
		s.send(laptop, tcp(s.us(22), s.them(40000), syn|ack))
		s.passes(laptop, tcp(s.them(40000), s.us(22), ack))
		s.send(laptop, udp(s.us(5000), s.them(53)))

		renewed, demoted := *laptop, *laptop
		demoted.Groups = nil
		s.passes(&renewed, tcp(s.them(40000), s.us(22), ack))
		s.drops(&demoted, tcp(s.them(40000), s.us(22), ack))
		s.passes(&demoted, udp(s.them(53), s.us(5000)))
	}, allow(TCP, 22, "admin"))
}

func TestOlderConnectionsGoOnOnlyWhereWeAreTheClient(t *testing.T) {
	play(t, func(s *scene) {
		s.send(laptop, tcp(s.us(40000), s.them(22), ack))
		s.passes(laptop, tcp(s.them(22), s.us(40000), ack))
		for _, c := range []struct {
			local, remote uint16
			flags         uint8
		}{{22, 40000, ack}, {50000, 40000, ack}, {8080, 20, ack}, {40001, 22, rst | ack}, {40002, 22, syn | ack}} {
			s.send(laptop, tcp(s.us(c.local), s.them(c.remote), c.flags))
			s.drops(laptop, tcp(s.them(c.remote), s.us(c.local), ack))
		}
	})
}

func TestFirewallAddedMidwayBrieflyAdoptsOurDownloads(t *testing.T) {
	play(t, func(s *scene) {
		download := tcp(s.them(80), s.us(40000), ack)
		s.drops(laptop, download)
		s.Firewall = NewMidway(nil, s.now)
		s.passes(laptop, download)
		s.drops(laptop, tcp(s.them(80), s.us(40000), syn))
		s.drops(laptop, tcp(s.them(40000), s.us(22), ack))
		s.drops(laptop, udp(s.them(80), s.us(40000)))
		s.now += adoptFor
		s.passes(laptop, download)
		s.drops(laptop, tcp(s.them(80), s.us(40001), ack))
	})
}

func TestFlowsLapse(t *testing.T) {
	play(t, func(s *scene) {
		out, in := func(flags uint8) []byte { return tcp(s.us(999), s.them(80), flags) }, func(flags uint8) []byte { return tcp(s.them(80), s.us(999), flags) }
		query, answer := udp(s.us(5000), s.them(53)), udp(s.them(53), s.us(5000))
		for _, c := range []struct {
			packets [][]byte // ours and theirs in turn
			probe   []byte
			timeout time.Duration
		}{
			{[][]byte{query}, answer, briefTimeout},
			{[][]byte{query, answer}, answer, datagramTimeout},
			{[][]byte{out(syn), in(syn | ack)}, in(ack), streamTimeout},
			{[][]byte{out(syn), in(syn | ack), out(fin | ack)}, in(ack), streamTimeout},
			{[][]byte{out(syn), in(syn | ack), out(fin | ack), in(fin | ack)}, in(ack), briefTimeout},
			{[][]byte{out(syn), in(rst | ack)}, in(ack), briefTimeout},
			{[][]byte{out(syn), in(rst | ack), out(syn), in(syn | ack)}, in(ack), streamTimeout},
		} {
			for wait, expect := range map[time.Duration]func(*identity.Certificate, []byte){c.timeout - time.Second: s.passes, c.timeout: s.drops} {
				s.now += 2 * streamTimeout
				for i, p := range c.packets {
					if i%2 == 0 {
						s.send(laptop, p)
					} else {
						s.passes(laptop, p)
					}
				}
				if s.table.count != 1 {
					s.Errorf("%d flows are held, want only the new one", s.table.count)
				}
				s.now += wait
				expect(laptop, c.probe)
			}
		}
	})
}

func TestRelatedErrorsPass(t *testing.T) {
	play(t, func(s *scene) {
		router := s.remote.Next()
		unreachable := func(about []byte) []byte { return icmp(router, s.local, ippackettest.Unreachable, 0, about[:48]) }
		query, ping, reply := udp(s.us(5000), s.them(53)), icmp(s.local, s.remote, ippackettest.EchoRequest, 7, make([]byte, 56)), tcp(s.us(22), s.them(40000), ack)
		s.drops(laptop, unreachable(query))
		s.passes(laptop, tcp(s.them(40000), s.us(22), syn))
		for _, p := range [][]byte{query, ping, reply} {
			s.send(laptop, p)
			s.passes(laptop, unreachable(p))
			s.drops(kiosk, unreachable(p))
			s.drops(laptop, icmp(router, s.local.Prev(), ippackettest.Unreachable, 0, p))
			s.drops(laptop, icmp(router, s.local, ippackettest.Redirect, 0, p))
		}
		s.SetRules(nil)
		s.drops(laptop, unreachable(reply))
	}, allow(TCP, 22))
}

func TestFragmentsFollowTheirFirst(t *testing.T) {
	play(t, func(s *scene) {
		open, closed := udp(s.them(9), s.us(53)), udp(s.them(9), s.us(54))
		s.drops(laptop, fragment(open, 1, 128, 999)) // before its first
		s.passes(laptop, fragment(open, 1, 0, 128))
		s.passes(laptop, fragment(open, 1, 160, 999))
		s.passes(laptop, fragment(open, 1, 128, 160))
		s.drops(kiosk, fragment(open, 1, 128, 999))
		s.drops(laptop, fragment(open, 2, 128, 999))
		for _, offset := range []int{8, 64, 120} {
			s.drops(laptop, fragment(open, 1, offset, 999)) // overlaps the first
		}
		s.drops(laptop, fragment(closed, 1, 0, 128)) // a second first, with other ports
		s.drops(laptop, fragment(closed, 1, 128, 999))

		s.drops(laptop, fragment(open, 3, 0, 56)) // tiny
		s.drops(laptop, fragment(open, 3, 56, 999))

		s.passes(laptop, fragment(open, 4, 0, 128))
		for id := range uint16(10 * maxDatagrams) {
			s.passes(kiosk, fragment(open, id, 0, 128))
		}
		s.passes(laptop, fragment(open, 4, 128, 999))
		s.now += fragmentTimeout
		s.drops(laptop, fragment(open, 4, 128, 999))

		s.send(laptop, fragment(udp(s.us(5000), s.them(53)), 5, 0, 128))
		s.passes(laptop, fragment(udp(s.them(53), s.us(5000)), 5, 0, 128))
		s.passes(laptop, fragment(udp(s.them(53), s.us(5000)), 5, 128, 999))
	}, allow(UDP, 53))
}

func TestOptionsAndExtensionHeadersHideNothing(t *testing.T) {
	const routing, destinationOptions = 43, 60
	s := newScene(t, true, 16, allow(TCP, 22))
	open, closed := tcp(s.them(9), s.us(22), syn), tcp(s.them(9), s.us(23), syn)
	s.passes(laptop, ippackettest.Extension(open, destinationOptions, 0, 22))
	s.drops(laptop, ippackettest.Extension(closed, destinationOptions, 0, 22))
	s.drops(laptop, ippackettest.Extension(open, routing, 0, 1))
	s.drops(laptop, fragment(closed, 1, 0, 999))
	// Here the ports lie where another datagram's later fragment could replace them.
	s.drops(laptop, fragment(ippackettest.Extension(open, destinationOptions, make([]byte, 62)...), 1, 0, 128))

	s = newScene(t, false, 16, allow(TCP, 22))
	open, closed = tcp(s.them(9), s.us(22), syn), tcp(s.them(9), s.us(23), syn)
	s.passes(laptop, ippackettest.Options(open, 1, 1, 1, 1))
	s.drops(laptop, ippackettest.Options(closed, 0, 9, 0, 22))
	s.drops(laptop, ippackettest.Options(open, 1, 131, 7, 4, 10, 99, 0, 3))
}

func TestOneMemberCannotPushOutAnother(t *testing.T) {
	play(t, func(s *scene) {
		const before, after = 100, 20
		for port := range uint16(before) {
			s.send(laptop, udp(s.us(port), s.them(53)))
		}
		for port := range uint16(3000) {
			s.passes(kiosk, udp(s.them(port), s.us(7)))
			s.send(kiosk, udp(s.us(7), s.them(port)))
			if port%100 == 0 && port/100 < after {
				s.send(laptop, udp(s.us(before+port/100), s.them(53)))
			}
		}
		if s.table.count != 256 {
			s.Errorf("%d flows in a table of 256", s.table.count)
		}
		for port := range uint16(before + after) {
			s.passes(laptop, udp(s.them(53), s.us(port)))
		}
	}, allow(UDP, 7))
}

func TestFloodingCannotTurnOurRepliesIntoOurFlows(t *testing.T) {
	play(t, func(s *scene) {
		s.passes(kiosk, udp(s.them(9), s.us(5004)))
		s.SetRules([]Rule{allow(UDP, 53)})
		s.now += time.Second
		for port := range uint16(3000) {
			s.passes(kiosk, udp(s.them(port), s.us(53)))
		}
		s.send(kiosk, udp(s.us(5004), s.them(9)))
		s.drops(kiosk, udp(s.them(9), s.us(5004)))

		s.now += datagramTimeout
		s.send(kiosk, udp(s.us(5004), s.them(10)))
		s.passes(kiosk, udp(s.them(10), s.us(5004)))
	}, allow(UDP, 5004))
}

// The ports make our side look like a client.
func TestAForgottenConnectionOfTheirsNeverBecomesOurs(t *testing.T) {
	for name, forget := range map[string]func(*scene){
		"a bogus reset": func(s *scene) { s.passes(laptop, tcp(s.them(2001), s.us(50051), rst)) },
		"a bogus SYN":   func(s *scene) { s.passes(laptop, tcp(s.them(2001), s.us(50051), syn)) },
		"a long pause":  func(s *scene) { s.now += streamTimeout },
		"a restart":     func(s *scene) { s.Firewall = newFirewall(s.rules.Load().rules, 256) },
		"a flood": func(s *scene) {
			for port := range uint16(3000) {
				s.passes(laptop, tcp(s.them(40000+port), s.us(50051), syn))
				s.send(laptop, tcp(s.us(50051), s.them(40000+port), syn|ack))
			}
		},
	} {
		rule := Rule{Protocol: TCP}
		if name == "a restart" {
			rule = allow(TCP, 50051) // only the rule can tell then
		}
		t.Run(name, func(t *testing.T) {
			play(t, func(s *scene) {
				data, keepAlive := tcp(s.them(2001), s.us(50051), ack), tcp(s.us(50051), s.them(2001), ack)
				s.passes(laptop, tcp(s.them(2001), s.us(50051), syn))
				s.send(laptop, tcp(s.us(50051), s.them(2001), syn|ack))
				forget(s)
				s.now += 2 * time.Hour
				s.send(kiosk, udp(s.us(1), s.them(1))) // which clears away what has lapsed
				s.send(laptop, keepAlive)
				s.passes(laptop, data)
				s.SetRules(nil)
				s.send(laptop, keepAlive)
				s.drops(laptop, data)

				s.send(laptop, tcp(s.us(50052), s.them(22), ack))
				s.passes(laptop, tcp(s.them(22), s.us(50052), ack))
				s.send(laptop, tcp(s.us(50051), s.them(22), syn))
				s.passes(laptop, tcp(s.them(22), s.us(50051), syn|ack))
			}, rule)
		})
	}
}

func TestConcurrentUse(t *testing.T) {
	s := newScene(t, false, 256, allow(UDP, 7))
	s.send(laptop, udp(s.us(5000), s.them(53)))
	var users sync.WaitGroup
	for user := range uint16(4) {
		users.Go(func() {
			for i := range uint16(1000) {
				s.passes(kiosk, udp(s.them(user*500+i), s.us(7)))
				s.passes(laptop, udp(s.them(53), s.us(5000)))
				s.drops(laptop, udp(s.them(53), s.us(5001)))
				s.SetRules([]Rule{allow(UDP, 7)})
			}
		})
	}
	users.Wait()
}

// knownFlow returns a step that passes one packet each way, in a full table.
func knownFlow(t testing.TB, ipv6 bool, limit int) func() {
	s := newScene(t, ipv6, limit, allow(TCP, 22, "admin"))
	for port := range limit {
		s.send(kiosk, udp(s.us(uint16(port)), s.them(53)))
	}
	in, out := tcp(s.them(40000), s.us(22), ack), tcp(s.us(22), s.them(40000), ack)
	inHeader, outHeader := s.parse(in), s.parse(out)
	s.passes(laptop, in)
	s.passes(laptop, in)
	return func() {
		s.Outbound(outHeader, out, laptop, s.now)
		if !s.Inbound(inHeader, in, laptop, s.now) {
			t.Error("dropped")
		}
	}
}

func TestKnownFlowAllocatesNothing(t *testing.T) {
	if n := testing.AllocsPerRun(100, knownFlow(t, true, 256)); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkKnownFlow(b *testing.B) {
	for name, ipv6 := range map[string]bool{"IPv4": false, "IPv6": true} {
		b.Run(name, func(b *testing.B) {
			step := knownFlow(b, ipv6, maxFlows)
			b.ReportAllocs()
			for b.Loop() {
				step()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(2*b.N), "ns/packet")
		})
	}
}

func BenchmarkNewFlowInAFullTable(b *testing.B) {
	s := newScene(b, false, maxFlows, allow(UDP, 53))
	p := udp(s.them(0), s.us(53))
	h := s.parse(p)
	for b.Loop() {
		if h.SourcePort++; h.SourcePort == 0 {
			p[15]++
		}
		s.Inbound(h, p, laptop, 0)
	}
}
