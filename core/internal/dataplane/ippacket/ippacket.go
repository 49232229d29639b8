// Package ippacket reads the headers of IPv4 and IPv6 packets. It trusts no
// byte of its input, and allocates nothing.
package ippacket

import (
	"encoding/binary"
	"net/netip"
)

// Protocol is an IP protocol number.
type Protocol uint8

// The protocols that the node tells apart.
const (
	ICMP   Protocol = 1
	IGMP   Protocol = 2
	TCP    Protocol = 6
	UDP    Protocol = 17
	ICMPv6 Protocol = 58
)

// TCP's flags, as they appear in [Header.Flags].
const (
	FIN = 1 << iota
	SYN
	RST
	PSH
	ACK
)

// IPv6's extension headers. IPsec's count as protocols of their own, since a
// host looks behind them only for a sender that it shares keys with.
const (
	hopByHop           Protocol = 0
	routing            Protocol = 43
	fragmentation      Protocol = 44
	destinationOptions Protocol = 60
)

// maxExtensions is the longest chain of IPv6 extension headers that is read.
const maxExtensions = 8

// Header is what a packet says about itself. A fragment other than the first
// has no transport header, so its ports, Flags and Message are zero.
type Header struct {
	Source, Destination netip.Addr
	// Protocol is the one behind any extension headers.
	Protocol Protocol
	// Flags are TCP's.
	Flags uint8
	// Message is the kind of an ICMP or ICMPv6 message.
	Message Message
	// SourceRouted is set when the packet asks Destination to pass it on.
	SourceRouted bool
	// An echo request or reply has its identifier as both ports.
	SourcePort, DestinationPort uint16
	// Transport is where in the packet the transport header starts.
	Transport int
	// Fragment is zero for a whole packet.
	Fragment Fragment
}

// Fragment places a packet's data within a larger datagram.
type Fragment struct {
	ID uint32
	// Start is where in the packet the data starts.
	Start int
	// Offset is where in the datagram the data belongs.
	Offset int
	// More is set on all but the last fragment.
	More bool
}

// Fragmented reports whether the packet is only part of a datagram.
func (h *Header) Fragmented() bool { return h.Fragment.More || h.Fragment.Offset != 0 }

// Message is the kind of an ICMP or ICMPv6 message.
type Message uint8

// The kinds of message. An Error quotes the packet that caused it.
const (
	NotICMP Message = iota
	EchoRequest
	EchoReply
	Error
	OtherMessage
)

// Parse fills h from p, and reports whether p is one well-formed packet: of
// the length that it states, and with its TCP, UDP or ICMP header present
// unless it is a later fragment. Checksums are not looked at.
func Parse(p []byte, h *Header) bool {
	if h.network(p) != len(p) {
		return false
	}
	return h.Fragment.Offset != 0 || h.transport(p[h.Transport:], 20)
}

// Quoted fills quoted from the packet that the ICMP error p quotes, and
// returns the quotation. It returns nil if p is no error, or if the quotation
// does not reach the ports. The header h must be that of p.
func Quoted(p []byte, h, quoted *Header) []byte {
	if h.Message != Error {
		return nil
	}
	q := p[h.Transport+8:]
	if quoted.network(q) < 0 || quoted.Fragment.Offset != 0 || !quoted.transport(q[quoted.Transport:], 8) {
		return nil
	}
	return q
}

// network reads the IP header, and returns the packet's stated length, or -1.
func (h *Header) network(p []byte) int {
	*h = Header{}
	switch {
	case len(p) >= 20 && p[0]>>4 == 4:
		return h.ipv4(p)
	case len(p) >= 40 && p[0]>>4 == 6:
		return h.ipv6(p)
	}
	return -1
}

func (h *Header) ipv4(p []byte) int {
	h.Source = netip.AddrFrom4([4]byte(p[12:]))
	h.Destination = netip.AddrFrom4([4]byte(p[16:]))
	h.Protocol = Protocol(p[9])
	h.Transport = int(p[0]&0x0f) * 4
	if h.Transport != 20 && (h.Transport < 20 || h.Transport > len(p) || !h.options(p[20:h.Transport])) {
		return -1
	}
	if field := binary.BigEndian.Uint16(p[6:]); field&0x3fff != 0 {
		h.Fragment = Fragment{
			ID:     uint32(binary.BigEndian.Uint16(p[4:])),
			Start:  h.Transport,
			Offset: int(field&0x1fff) * 8,
			More:   field&0x2000 != 0,
		}
	}
	return int(binary.BigEndian.Uint16(p[2:]))
}

func (h *Header) options(b []byte) bool {
	const end, padding, looseRoute, strictRoute = 0, 1, 131, 137
	for len(b) > 0 && b[0] != end {
		if b[0] == padding {
			b = b[1:]
			continue
		}
		if len(b) < 2 || b[1] < 2 || int(b[1]) > len(b) {
			return false
		}
		h.SourceRouted = h.SourceRouted || b[0] == looseRoute || b[0] == strictRoute
		b = b[b[1]:]
	}
	return true
}

func (h *Header) ipv6(p []byte) int {
	h.Source = netip.AddrFrom16([16]byte(p[8:]))
	h.Destination = netip.AddrFrom16([16]byte(p[24:]))
	// A mapped address would pass for an IPv4 one further up.
	if h.Source.Is4In6() || h.Destination.Is4In6() {
		return -1
	}
	h.Protocol, h.Transport = Protocol(p[6]), 40
	for n := 0; h.Protocol.extension() && h.Fragment.Offset == 0; n++ {
		b := p[h.Transport:]
		if n == maxExtensions || len(b) < 8 {
			return -1
		}
		size := (int(b[1]) + 1) * 8
		switch h.Protocol {
		case routing:
			h.SourceRouted = h.SourceRouted || b[3] != 0
		case fragmentation:
			if h.Fragmented() {
				return -1
			}
			size = 8
			if field := binary.BigEndian.Uint16(b[2:]); field&0xfff9 != 0 {
				h.Fragment = Fragment{
					ID:     binary.BigEndian.Uint32(b[4:]),
					Start:  h.Transport + size,
					Offset: int(field &^ 7),
					More:   field&1 != 0,
				}
			}
		}
		if size > len(b) {
			return -1
		}
		h.Protocol, h.Transport = Protocol(b[0]), h.Transport+size
	}
	return 40 + int(binary.BigEndian.Uint16(p[4:]))
}

func (p Protocol) extension() bool {
	return p == hopByHop || p == routing || p == fragmentation || p == destinationOptions
}

// transport reads the transport header b, which needs minTCP bytes if it is TCP's.
func (h *Header) transport(b []byte, minTCP int) bool {
	switch {
	case h.Protocol == TCP || h.Protocol == UDP:
		if len(b) < 8 || h.Protocol == TCP && len(b) < minTCP {
			return false
		}
		h.SourcePort, h.DestinationPort = binary.BigEndian.Uint16(b), binary.BigEndian.Uint16(b[2:])
		if h.Protocol == TCP && len(b) > 13 {
			h.Flags = b[13]
		}
	case h.Protocol == ICMP && h.Source.Is4() || h.Protocol == ICMPv6 && h.Source.Is6():
		if len(b) < 8 {
			return false
		}
		h.Message = message(h.Protocol, b[0])
		if h.Message == EchoRequest || h.Message == EchoReply {
			h.SourcePort = binary.BigEndian.Uint16(b[4:])
			h.DestinationPort = h.SourcePort
		}
	}
	return true
}

func message(p Protocol, messageType byte) Message {
	if p == ICMP {
		switch messageType {
		case 8:
			return EchoRequest
		case 0:
			return EchoReply
		case 3, 11, 12: // unreachable, time exceeded, parameter problem
			return Error
		}
		return OtherMessage
	}
	switch messageType {
	case 128:
		return EchoRequest
	case 129:
		return EchoReply
	case 1, 2, 3, 4: // unreachable, too big, time exceeded, parameter problem
		return Error
	}
	return OtherMessage
}
