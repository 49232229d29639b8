package offload

import "gvisor.dev/gvisor/pkg/tcpip/checksum"

// Split calls emit for each packet that p stands for, and returns how many
// there were. None is longer than mtu: TCP is cut finer if need be, and any
// other such packet is dropped, as is one that h describes wrongly.
//
// Split works in place. Each segment's headers overwrite the end of the one
// before, so a packet is valid only during the call, and emit must not change it.
func Split(h Header, p []byte, mtu int, emit func(packet []byte, partial bool)) int {
	if h.Kind != Single {
		return segment(h, p, mtu, emit)
	}
	if len(p) == 0 || len(p) > mtu {
		return 0
	}
	// The far end finds a partial checksum by reading the headers, so one that
	// lies elsewhere, such as inside a tunnel, is finished here.
	if h.Partial && !locate(p).holdsChecksum(h) {
		if int(h.ChecksumStart)+int(h.ChecksumOffset)+2 > len(p) {
			return 0
		}
		complete(p[h.ChecksumStart:], int(h.ChecksumOffset))
		h.Partial = false
	}
	emit(p, h.Partial)
	return 1
}

// Segment returns the length of the packets that p stands for, if it is a TCP
// super-packet that [Recut] may cut, and otherwise zero.
func (h Header) Segment(p []byte) int {
	if h.Kind != TCPv4 && h.Kind != TCPv6 || !h.Partial {
		return 0
	}
	l := locate(p)
	if size := l.payload + int(h.SegmentSize); l.kind() == h.Kind && l.holdsChecksum(h) && l.mayRecut(p) && size >= LeastSegment && size < len(p) {
		return size
	}
	return 0
}

// holdsChecksum reports whether h points at the outer TCP or UDP checksum.
func (l layout) holdsChecksum(h Header) bool {
	return l.protocol != 0 && int(h.ChecksumStart) == l.transport && int(h.ChecksumOffset) == l.checksumOffset()
}

func segment(h Header, p []byte, mtu int, emit func(packet []byte, partial bool)) int {
	l := locate(p)
	if l.kind() != h.Kind || h.Partial && !l.holdsChecksum(h) {
		return 0
	}
	size := int(h.SegmentSize)
	if l.protocol == protocolTCP {
		size = min(size, mtu-l.payload)
	}
	if size <= 0 || l.payload+size > mtu {
		return 0
	}
	// The stack's own sum is better than ours where there is one: with a
	// source route it covers an address that is not in the IP header.
	pseudoSum := checksum.Combine(be.Uint16(p[l.transport+l.checksumOffset():]), ^uint16(len(p)-l.transport))
	if !h.Partial {
		pseudoSum = l.pseudoSum(p)
	}
	return l.cut(p, size, mtu, pseudoSum, emit)
}

// cut emits partial packets with size bytes of payload. None states a length of more than stated.
func (l layout) cut(p []byte, size, stated int, pseudoSum uint16, emit func(packet []byte, partial bool)) int {
	var closing byte // the flags that only the last segment carries
	if l.protocol == protocolTCP {
		closing = p[l.transport+tcpFlags] & (flagFIN | flagPSH)
		p[l.transport+tcpFlags] &^= closing
	}
	for count := 1; ; count++ {
		end := min(l.payload+size, len(p))
		if l.resize(p, end, pseudoSum); end > stated {
			l.setLength(p, stated)
		}
		if end == len(p) {
			if closing != 0 {
				p[l.transport+tcpFlags] |= closing
			}
			emit(p, true)
			return count
		}
		emit(p[:end:end], true)
		p = l.skip(p, size)
	}
}

// skip returns the packet that follows the first size bytes of p's payload, which its
// headers overwrite. They have yet to be resized.
func (l layout) skip(p []byte, size int) []byte {
	copy(p[size:], p[:l.payload])
	p = p[size:]
	if !l.ipv6 {
		be.PutUint16(p[4:], be.Uint16(p[4:])+1)
	}
	if l.protocol == protocolTCP {
		tcp := p[l.transport:]
		be.PutUint32(tcp[tcpSequence:], be.Uint32(tcp[tcpSequence:])+uint32(size))
		tcp[tcpFlags] &^= flagCWR
	}
	return p
}
