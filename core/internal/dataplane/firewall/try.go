package firewall

import (
	"encoding/binary"
	"net/netip"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/transport/identity"
)

// Try reports whether a new firewall with these rules lets in the first packet of a
// flow: a SYN, a datagram or a ping. The addresses are of one IP version.
func Try(rules []Rule, from *identity.Certificate, source netip.Addr, protocol Protocol, to netip.AddrPort) bool {
	const size = 20 // enough for any of the three headers
	body, number := make([]byte, size), ippacket.UDP
	binary.BigEndian.PutUint16(body, firstEphemeral)
	binary.BigEndian.PutUint16(body[2:], to.Port())
	switch {
	case protocol == TCP:
		number, body[12], body[13] = ippacket.TCP, size/4<<4, ippacket.SYN
	case protocol == UDP:
		body[5] = size
	case source.Is4():
		number, body[0] = ippacket.ICMP, 8
	default:
		number, body[0] = ippacket.ICMPv6, 128
	}
	p := []byte{0x60, 0, 0, 0, 0, size, byte(number), 64}
	if source.Is4() {
		p = []byte{0x45, 0, 0, 20 + size, 0, 0, 0, 0, 64, byte(number), 0, 0}
	}
	p = append(append(append(p, source.AsSlice()...), to.Addr().AsSlice()...), body...)
	var h ippacket.Header
	return ippacket.Parse(p, &h) && newFirewall(rules, 1).Inbound(&h, p, from, 0)
}

// Rules are those in force, which the caller must not change.
func (f *Firewall) Rules() []Rule { return f.rules.Load().rules }
