package ippacket

import (
	"encoding/binary"
	"net/netip"
)

// SetSource6 gives an IPv6 packet and its header another source, and keeps a UDP or ICMPv6
// checksum right. With partial set, that holds only the sum of the pseudo-header.
func SetSource6(p []byte, h *Header, source netip.Addr, partial bool) {
	old, next := h.Source.As16(), source.As16()
	copy(p[8:], next[:])
	h.Source = source

	at := h.Transport + 2
	if h.Protocol == UDP {
		at = h.Transport + 6
	}
	if h.Fragment.Offset != 0 || h.Protocol != UDP && h.Protocol != ICMPv6 {
		return
	}
	field, complement := binary.BigEndian.Uint16(p[at:]), uint16(0xffff)
	if partial {
		complement = 0
	} else if field == 0 && h.Protocol == UDP {
		return // it has none
	}
	sum := uint32(field ^ complement)
	for i := 0; i < len(old); i += 2 {
		sum += uint32(^binary.BigEndian.Uint16(old[i:])) + uint32(binary.BigEndian.Uint16(next[i:]))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	if field = uint16(sum) ^ complement; field == 0 {
		field = 0xffff // which is the same number, and does not stand for none
	}
	binary.BigEndian.PutUint16(p[at:], field)
}
