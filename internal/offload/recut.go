package offload

// LeastSegment is the shortest segment that may travel in larger packets. It bounds
// how many segments a receiver makes of one packet.
const LeastSegment = 512

// Queue is a device queue that can leave the cutting of TCP to its reader.
type Queue interface {
	// ServeSuper is the queue's Serve, but gives super each TCP super-packet that
	// [Recut] may cut. That is partial, stands for segments of so many bytes with
	// their headers, and may be changed during the call.
	ServeSuper(super func(p []byte, segment int), emit func(p []byte, partial bool), flush func()) error
	// TakesSuper reports whether the device's writers pass super-packets on whole.
	TakesSuper() bool
}

// Writer is a device's writer that takes TCP super-packets.
type Writer interface {
	// AddSuper is the writer's Add for a packet for which [Restore] has given a size.
	AddSuper(p []byte, segment int)
}

// MayRecut reports whether a packet is TCP whose data may go in segments of another size.
func MayRecut(p []byte, partial bool) bool {
	l := locate(p)
	return l.mayRecut(p) && l.intact(p, partial)
}

// mayRecut leaves out IPv4 that may yet be fragmented, as more segments would need
// ids that the sender has not set aside; and options that tell of the data, as a
// signature does.
func (l layout) mayRecut(p []byte) bool {
	const end, filler, sack, timestamps = 0, 1, 5, 8
	if l.protocol != protocolTCP || !l.plain() || !l.ipv6 && p[6]&dontFragment == 0 ||
		p[l.transport+tcpFlags]&^(flagFIN|flagPSH|flagECE|flagCWR) != flagACK {
		return false
	}
	for options := p[l.transport+tcpSize : l.payload]; len(options) > 0 && options[0] != end; {
		size := 1
		if kind := options[0]; kind != filler {
			if kind != sack && kind != timestamps || len(options) < 2 || options[1] < 2 || int(options[1]) > len(options) {
				return false
			}
			size = int(options[1])
		}
		options = options[size:]
	}
	return true
}

// Recut cuts a packet that may be recut into partial ones of at most size bytes, in
// place as [Split] does. Those that are longer than the sender's segments have the
// length of a segment in their IP header, in place of their own: see [Restore].
func Recut(p []byte, size, segment int, emit func(packet []byte, partial bool)) {
	l := locate(p)
	l.cut(p, size-l.payload, segment, l.pseudoSum(p), emit)
}

// Restore gives a packet from [Recut] its true length, and returns that of the
// segments which it stands for. It returns zero for any other, and leaves it alone.
func Restore(p []byte) (segment int) {
	if len(p) <= LeastSegment || len(p) > usualSize {
		return 0
	}
	l := layout{ipv6: p[0]>>4 == 6}
	if segment = l.length(p); segment >= len(p) || segment < LeastSegment {
		return 0
	}
	if l.setLength(p, len(p)); !locate(p).mayRecut(p) {
		l.setLength(p, segment)
		return 0
	}
	return segment
}
