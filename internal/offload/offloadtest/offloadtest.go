// Package offloadtest builds packets for tests, with none of the code that
// those tests check.
package offloadtest

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Packet describes a TCP or UDP packet.
type Packet struct {
	From, To netip.AddrPort
	UDP      bool
	ID       uint16
	// DontFragment sets that flag of IPv4.
	DontFragment bool
	// Options adds IPv4 options or an IPv6 extension header.
	Options bool
	// Partial leaves only the pseudo-header's sum in the checksum field.
	Partial    bool
	Sequence   uint32
	Flags      header.TCPFlags
	TCPOptions []byte
	Payload    []byte
}

// Transport is where the transport header starts.
func (p Packet) Transport() int {
	size := header.IPv6MinimumSize
	if p.From.Addr().Is4() {
		size = header.IPv4MinimumSize
	}
	if p.Options {
		size += 8
	}
	return size
}

// Bytes encodes the packet.
func (p Packet) Bytes() []byte {
	protocol, field := header.TCPProtocolNumber, header.TCPChecksumOffset
	var body []byte
	if p.UDP {
		protocol, field = header.UDPProtocolNumber, 6
		body = make([]byte, header.UDPMinimumSize)
		header.UDP(body).Encode(&header.UDPFields{SrcPort: p.From.Port(), DstPort: p.To.Port(), Length: uint16(len(body) + len(p.Payload))})
	} else {
		body = append(make([]byte, header.TCPMinimumSize), p.TCPOptions...)
		header.TCP(body).Encode(&header.TCPFields{
			SrcPort: p.From.Port(), DstPort: p.To.Port(), SeqNum: p.Sequence, AckNum: 7,
			DataOffset: uint8(len(body)), Flags: p.Flags, WindowSize: 512,
		})
	}
	body = append(body, p.Payload...)

	from, to := tcpip.AddrFromSlice(p.From.Addr().AsSlice()), tcpip.AddrFromSlice(p.To.Addr().AsSlice())
	sum := header.PseudoHeaderChecksum(protocol, from, to, uint16(len(body)))
	if !p.Partial {
		if sum = ^checksum.Checksum(body, sum); sum == 0 && p.UDP {
			sum = 0xffff
		}
	}
	checksum.Put(body[field:], sum)

	b := append(make([]byte, p.Transport()), body...)
	if p.From.Addr().Is4() {
		ip := header.IPv4(b)
		ip.Encode(&header.IPv4Fields{TotalLength: uint16(len(b)), ID: p.ID, TTL: 64, Protocol: uint8(protocol), SrcAddr: from, DstAddr: to})
		if p.DontFragment {
			ip.SetFlagsFragmentOffset(header.IPv4FlagDontFragment, 0)
		}
		ip.SetHeaderLength(uint8(p.Transport()))
		ip.SetChecksum(^ip.CalculateChecksum())
		return b
	}
	if p.Options {
		b[header.IPv6MinimumSize] = uint8(protocol)
		protocol = tcpip.TransportProtocolNumber(header.IPv6DestinationOptionsExtHdrIdentifier)
	}
	header.IPv6(b).Encode(&header.IPv6Fields{
		PayloadLength: uint16(len(b) - header.IPv6MinimumSize), TransportProtocol: protocol, HopLimit: 64, SrcAddr: from, DstAddr: to,
	})
	return b
}

// Segments cuts the packet as a network card would.
func (p Packet) Segments(size int) []Packet {
	var all []Packet
	for offset := 0; offset < len(p.Payload); offset += size {
		s := p
		s.ID += uint16(len(all))
		s.Sequence += uint32(offset)
		s.Payload = p.Payload[offset:min(offset+size, len(p.Payload))]
		if offset > 0 {
			s.Flags &^= header.TCPFlagCwr
		}
		if offset+size < len(p.Payload) {
			s.Flags &^= header.TCPFlagFin | header.TCPFlagPsh
		}
		all = append(all, s)
	}
	return all
}
