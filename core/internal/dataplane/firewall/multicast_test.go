package firewall

import (
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
)

func (s *scene) group() netip.AddrPort {
	if s.local.Is4() {
		return netip.MustParseAddrPort("224.0.0.251:5353")
	}
	return netip.MustParseAddrPort("[ff02::fb]:5353")
}

func (s *scene) ask(p []byte) { s.OutboundToGroup(s.parse(p), p, laptop, s.now) }

func (s *scene) hears(p []byte) bool {
	return s.InboundFromGroup(s.parse(p), p, laptop, s.local, s.now)
}

func TestAQuestionToAGroupOpensOnlyItsPortAndOnlyForAMinute(t *testing.T) {
	play(t, func(s *scene) {
		answer := udp(s.them(1234), s.us(5000))
		s.drops(laptop, answer)
		s.ask(udp(s.us(5000), s.group()))
		s.drops(kiosk, answer)
		s.drops(laptop, udp(s.them(5353), s.us(5001)))
		s.drops(laptop, tcp(s.them(5353), s.us(5000), syn))
		for range 5 {
			s.now += 11 * time.Second
			s.passes(laptop, answer)
		}
		s.now += 11 * time.Second
		s.drops(laptop, answer)

		s.ask(icmp(s.local, s.group().Addr(), ippackettest.EchoRequest, 7, nil))
		s.passes(laptop, icmp(s.remote, s.local, ippackettest.EchoReply, 7, nil))
		s.drops(laptop, icmp(s.remote, s.local, ippackettest.EchoRequest, 7, nil))
	})
}

func TestAnAnswerToAGroupGivesTheAskerNoRight(t *testing.T) {
	play(t, func(s *scene) {
		s.SetRules([]Rule{{To: []netip.Prefix{netip.PrefixFrom(s.group().Addr(), s.local.BitLen())}}})
		question, direct := udp(s.them(5353), s.group()), udp(s.them(5353), s.us(5353))
		for range 3 {
			if s.now += 50 * time.Second; !s.hears(question) {
				s.Error("the question was dropped")
			}
		}
		s.now += 50 * time.Second
		s.send(laptop, udp(s.us(5353), s.them(5353)))
		s.drops(laptop, direct)

		// Both ends of mDNS ask from one port.
		s.ask(udp(s.us(5353), s.group()))
		s.passes(laptop, direct)
		if s.SetRules(nil); s.hears(question) {
			s.Error("a question passed with no rule")
		}
	})
}
