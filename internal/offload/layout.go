package offload

import (
	"encoding/binary"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
)

const (
	protocolTCP = 6
	protocolUDP = 17

	ipv4Size = 20
	ipv6Size = 40
	udpSize  = 8
	tcpSize  = 20

	// Offsets within the TCP header.
	tcpSequence = 4
	tcpFlags    = 13
	tcpChecksum = 16
	// Offsets within the UDP header.
	udpLength   = 4
	udpChecksum = 6

	dontFragment = 0x40 // in the first byte of IPv4's flags

	flagFIN = 0x01
	flagPSH = 0x08
	flagACK = 0x10
	flagECE = 0x40
	flagCWR = 0x80
)

var be = binary.BigEndian

// layout locates the headers of a TCP or UDP packet. The zero value stands
// for every other packet.
type layout struct {
	transport, payload int
	protocol           uint8
	ipv6               bool
}

// locate returns the zero layout unless p is a whole, well-formed TCP or UDP
// packet.
func locate(p []byte) layout {
	var l layout
	switch {
	case len(p) >= ipv4Size && p[0]>>4 == 4:
		l.transport, l.protocol = int(p[0]&0x0f)*4, p[9]
		if l.transport < ipv4Size || int(be.Uint16(p[2:])) != len(p) || be.Uint16(p[6:])&0x3fff != 0 {
			return layout{}
		}
	case len(p) >= ipv6Size && p[0]>>4 == 6 && ipv6Size+int(be.Uint16(p[4:])) == len(p):
		const hopByHop, routing, destinationOptions = 0, 43, 60
		l.transport, l.protocol, l.ipv6 = ipv6Size, p[6], true
		for (l.protocol == hopByHop || l.protocol == routing || l.protocol == destinationOptions) && l.transport+8 <= len(p) {
			l.protocol = p[l.transport]
			l.transport += (int(p[l.transport+1]) + 1) * 8
		}
	}
	switch rest := len(p) - l.transport; {
	case l.protocol == protocolTCP && rest >= tcpSize:
		if size := int(p[l.transport+12]>>4) * 4; size >= tcpSize && size <= rest {
			l.payload = l.transport + size
			return l
		}
	case l.protocol == protocolUDP && rest >= udpSize:
		l.payload = l.transport + udpSize
		return l
	}
	return layout{}
}

// plain reports whether the packet is TCP or UDP with neither IP options nor
// extension headers.
func (l layout) plain() bool {
	return l.transport == ipv4Size || l.ipv6 && l.transport == ipv6Size
}

// checksumOffset is where the checksum is within the transport header.
func (l layout) checksumOffset() int {
	if l.protocol == protocolTCP {
		return tcpChecksum
	}
	return udpChecksum
}

// kind is that of a super-packet with this layout.
func (l layout) kind() Kind {
	switch {
	case l.protocol == protocolUDP:
		return Datagrams
	case l.protocol != protocolTCP:
		return Single
	case l.ipv6:
		return TCPv6
	}
	return TCPv4
}

// partial is the header of a single partial packet.
func (l layout) partial() Header {
	return Header{
		Partial:        true,
		HeaderLength:   uint16(l.payload),
		ChecksumStart:  uint16(l.transport),
		ChecksumOffset: uint16(l.checksumOffset()),
	}
}

func (l layout) addresses(p []byte) []byte {
	if l.ipv6 {
		return p[8:40]
	}
	return p[12:20]
}

// pseudoSum is the sum of the pseudo-header without its length.
func (l layout) pseudoSum(p []byte) uint16 {
	return checksum.Checksum(l.addresses(p), uint16(l.protocol))
}

// length is the packet's, as its IP header gives it.
func (l layout) length(p []byte) int {
	if l.ipv6 {
		return ipv6Size + int(be.Uint16(p[4:]))
	}
	return int(be.Uint16(p[2:]))
}

// setLength leaves the header's checksum as it is.
func (l layout) setLength(p []byte, size int) {
	switch {
	case l.ipv6:
		be.PutUint16(p[4:], uint16(size-ipv6Size))
	case size > usualSize:
		be.PutUint16(p[2:], 0)
	default:
		be.PutUint16(p[2:], uint16(size))
	}
}

// resize makes the headers at the start of p those of a partial packet of
// size bytes.
func (l layout) resize(p []byte, size int, pseudoSum uint16) {
	if l.setLength(p, size); !l.ipv6 {
		be.PutUint16(p[10:], 0)
		be.PutUint16(p[10:], ^headerSum(p[:l.transport]))
	}
	length := size - l.transport
	if l.protocol == protocolUDP {
		be.PutUint16(p[l.transport+udpLength:], uint16(length))
	}
	be.PutUint16(p[l.transport+l.checksumOffset():], checksum.Combine(pseudoSum, checksum.Combine(uint16(length>>16), uint16(length))))
}

// intact reports whether the checksums of a plain packet are right, as far as
// they have been computed.
func (l layout) intact(p []byte, partial bool) bool {
	if !l.ipv6 && headerSum(p[:ipv4Size]) != 0xffff {
		return false
	}
	if partial {
		return true
	}
	body := p[l.transport:]
	if l.protocol == protocolUDP && be.Uint16(body[udpChecksum:]) == 0 {
		return false
	}
	return checksum.Checksum(body, checksum.Combine(l.pseudoSum(p), uint16(len(body)))) == 0xffff
}

// headerSum sums an IPv4 header, for which the general routine's set-up would
// cost more than the sum.
func headerSum(b []byte) uint16 {
	var sum uint32
	for ; len(b) >= 4; b = b[4:] {
		word := be.Uint32(b)
		sum += word>>16 + word&0xffff
	}
	return checksum.Combine(uint16(sum>>16), uint16(sum))
}

// complete finishes the partial checksum that covers b and lies at offset.
func complete(b []byte, offset int) {
	sum := ^checksum.Checksum(b, 0)
	// To UDP zero means "no checksum". All ones is the same number.
	if sum == 0 && offset == udpChecksum {
		sum = 0xffff
	}
	be.PutUint16(b[offset:], sum)
}
