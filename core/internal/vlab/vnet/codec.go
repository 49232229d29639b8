package vnet

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/internal/netem"
)

const (
	echoReply   = 0
	echoRequest = 8

	optionNOP    = 1
	optionMSS    = 2
	optionScale  = 3
	optionSACK   = 5
	optionStamps = 8
)

var be = binary.BigEndian

// encode appends the packet's bytes to an empty buffer. As a TUN device with
// offloads does, it leaves TCP and UDP checksums partial.
func (p *packet) encode(b []byte) (encoded []byte, partial bool) {
	b = be.AppendUint16(append(b, 0x45, 0), uint16(p.size()))
	b = append(b, 0, 0, 0x40, 0, p.ttl, byte(p.protocol), 0, 0) // "don't fragment"
	from, to := p.from.Addr().As4(), p.to.Addr().As4()
	b = append(append(b, from[:]...), to[:]...)
	be.PutUint16(b[10:], ^sum(b, 0))

	if p.protocol == igmp {
		return p.encodeReport(b), false
	}
	if p.protocol == netem.ICMP {
		kind, id := byte(echoReply), p.to.Port()
		if p.isEchoRequest() {
			kind, id = echoRequest, p.from.Port()
		}
		b = be.AppendUint16(be.AppendUint16(append(b, kind, 0, 0, 0), id), p.sequence)
		b = append(b, p.payload...)
		be.PutUint16(b[ipHeader+2:], ^sum(b[ipHeader:], 0))
		return b, false
	}
	length := p.size() - ipHeader
	pseudo := sum(b[12:ipHeader], uint32(p.protocol)+uint32(length))
	b = be.AppendUint16(be.AppendUint16(b, p.from.Port()), p.to.Port())
	if p.protocol == netem.UDP {
		b = be.AppendUint16(be.AppendUint16(b, uint16(length)), pseudo)
	} else {
		b = p.tcp.encode(b, pseudo)
	}
	return append(b, p.payload...), true
}

func (t *tcpFields) encode(b []byte, checksum uint16) []byte {
	b = be.AppendUint32(be.AppendUint32(b, t.seq), t.ack)
	b = be.AppendUint16(append(b, byte(t.size()/4<<4), byte(t.flags)), t.window)
	b = append(be.AppendUint16(b, checksum), 0, 0, optionNOP, optionNOP, optionStamps, 10)
	b = be.AppendUint32(be.AppendUint32(b, t.stamp), t.echoStamp)
	if t.flags.has(flagSYN) {
		b = append(be.AppendUint16(append(b, optionMSS, 4), t.mss), optionNOP, optionScale, 3, windowScale)
	} else if t.sackFrom != t.sackTo {
		b = be.AppendUint32(be.AppendUint32(append(b, optionNOP, optionNOP, optionSACK, 10), t.sackFrom), t.sackTo)
	}
	return b
}

// decode copies a packet of the kind that encode makes, and returns nil for any other.
func decode(b []byte) *packet {
	if len(b) < ipHeader+udpHeader || b[0] != 0x45 || int(be.Uint16(b[2:])) != len(b) || sum(b[:ipHeader], 0) != 0xffff {
		return nil
	}
	p, body := &packet{protocol: netem.Protocol(b[9]), ttl: b[8]}, b[ipHeader:]
	fromPort, toPort, header := be.Uint16(body), be.Uint16(body[2:]), udpHeader
	switch {
	case p.protocol == netem.UDP:
	case p.protocol == netem.TCP:
		if header = p.tcp.decode(body); header == 0 {
			return nil
		}
	case p.protocol == netem.ICMP && body[0] == echoRequest:
		fromPort, toPort, p.sequence = be.Uint16(body[4:]), 0, be.Uint16(body[6:])
	case p.protocol == netem.ICMP && body[0] == echoReply:
		fromPort, toPort, p.sequence = 0, be.Uint16(body[4:]), be.Uint16(body[6:])
	default:
		return nil
	}
	p.from = netip.AddrPortFrom(netip.AddrFrom4([4]byte(b[12:])), fromPort)
	p.to = netip.AddrPortFrom(netip.AddrFrom4([4]byte(b[16:])), toPort)
	p.payload = slices.Clone(body[header:])
	return p
}

// decode returns the header's size, or zero if it is malformed.
func (t *tcpFields) decode(b []byte) (size int) {
	if len(b) < tcpHeader {
		return 0
	}
	if size = int(b[12]>>4) * 4; size < tcpHeader || size > len(b) {
		return 0
	}
	t.seq, t.ack, t.flags, t.window = be.Uint32(b[4:]), be.Uint32(b[8:]), tcpFlags(b[13]), be.Uint16(b[14:])
	t.stamp, t.echoStamp = be.Uint32(b[24:]), be.Uint32(b[28:])
	switch options := b[tcpHeader:size]; len(options) {
	case synOptions:
		t.mss = be.Uint16(options[2:])
	case sackOption:
		t.sackFrom, t.sackTo = be.Uint32(options[4:]), be.Uint32(options[8:])
	}
	return size
}

// sum is the Internet checksum before its complement.
func sum(b []byte, initial uint32) uint16 {
	total := uint64(initial)
	for ; len(b) >= 4; b = b[4:] {
		total += uint64(be.Uint32(b))
	}
	for i, octet := range b {
		total += uint64(octet) << (24 - 8*i)
	}
	for total > 0xffff {
		total = total>>16 + total&0xffff
	}
	return uint16(total)
}
