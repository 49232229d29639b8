package offload

import "bytes"

// Cutter is [Recut] for super-packets that come in a row. It keeps the short packet
// at the end of one back, and fills it up from the next. So a flow's packets are all
// of one size, and a socket sends them in the fewest runs. The zero value is ready.
type Cutter struct {
	layout
	tail    []byte // a packet whose lengths and sums are yet to be set, or empty
	segment int
}

// Continues reports whether p carries on from a packet that is kept back.
func (c *Cutter) Continues(p []byte, segment int) bool {
	if len(c.tail) == 0 || segment != c.segment || locate(p) != c.layout || p[c.transport+tcpFlags]&(flagFIN|flagCWR) != 0 {
		return false
	}
	sofar := run{layout: c.layout, size: len(c.tail)}
	return bytes.Equal(c.addresses(c.tail), c.addresses(p)) && be.Uint32(c.tail[c.transport:]) == be.Uint32(p[c.transport:]) &&
		sofar.continuedBy(c.tail, p)
}

// Cut takes a packet that continues the last, or else comes after a Flush.
func (c *Cutter) Cut(p []byte, size, segment int, emit func(packet []byte, partial bool)) {
	l := locate(p)
	if room := size - len(c.tail); len(c.tail) > 0 && room > 0 && c.payload+room < len(p) {
		c.tail = append(c.tail, p[c.payload:][:room]...)
		p = c.skip(p, room)
	}
	c.Flush(emit)
	c.layout, c.segment = l, segment
	c.cut(p, size-c.payload, segment, c.pseudoSum(p), func(packet []byte, partial bool) {
		if len(packet) < size {
			c.tail = append(c.tail, packet...)
		} else {
			emit(packet, partial)
		}
	})
}

// Flush emits the packet that is kept back, if there is one.
func (c *Cutter) Flush(emit func(packet []byte, partial bool)) {
	if tail := c.tail; len(tail) > 0 {
		c.tail = tail[:0]
		c.cut(tail, len(tail), c.segment, c.pseudoSum(tail), emit)
	}
}
