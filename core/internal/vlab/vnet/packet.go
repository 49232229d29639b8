package vnet

import (
	"net/netip"

	"github.com/plait-mesh/plait/internal/netem"
)

// Sizes of headers and options.
const (
	ipHeader   = 20
	udpHeader  = 8
	echoHeader = 8
	tcpHeader  = 32 // with timestamps, which every segment has
	synOptions = 8  // MSS and window scale
	sackOption = 12 // with one block

	// WireMTU is that of every port.
	WireMTU = 1500

	firstTTL = 64
)

// packet is an IPv4 packet. It has one owner at a time, and nobody changes its
// payload. It is turned into bytes only for a [Process]'s device.
type packet struct {
	protocol netem.Protocol
	// An echo request has its identifier for a source port, and a reply for a
	// destination port, so a NAT treats them as it does datagrams.
	from, to netip.AddrPort
	ttl      uint8
	tcp      tcpFields
	sequence uint16 // of an echo, or the type of an IGMP message
	payload  []byte
}

type tcpFlags uint8

const (
	flagFIN tcpFlags = 0x01
	flagSYN tcpFlags = 0x02
	flagRST tcpFlags = 0x04
	flagACK tcpFlags = 0x10
)

func (f tcpFlags) has(flag tcpFlags) bool { return f&flag != 0 }

type tcpFields struct {
	flags            tcpFlags
	seq, ack         uint32
	window           uint16 // scaled by windowScale
	mss              uint16 // of a SYN
	stamp, echoStamp uint32
	sackFrom, sackTo uint32 // equal if there is no block
}

func (t *tcpFields) size() int {
	switch {
	case t.flags.has(flagSYN):
		return tcpHeader + synOptions
	case t.sackFrom != t.sackTo:
		return tcpHeader + sackOption
	}
	return tcpHeader
}

func (p *packet) isEchoRequest() bool { return p.protocol == netem.ICMP && p.to.Port() == 0 }

// size includes the IP header.
func (p *packet) size() int {
	if p.protocol == netem.TCP {
		return ipHeader + p.tcp.size() + len(p.payload)
	}
	return ipHeader + udpHeader + len(p.payload)
}

// span is how much sequence space a TCP segment takes.
func (p *packet) span() int64 {
	if p.tcp.flags.has(flagSYN | flagFIN) {
		return int64(len(p.payload)) + 1
	}
	return int64(len(p.payload))
}
