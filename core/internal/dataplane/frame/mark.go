package frame

// Mark tells relays how to use their several paths for a packet. It is no part of the
// session's nonce, so a relay may change it. Only a destination that has announced
// marks gets any; a relay that knows none carries them as it does an unknown type.
type Mark uint8

// The byte of a marked frame has the top bit set, and the lowest for a partial packet.
const (
	marked   = 0x80
	copied   = 0x40
	diverted = 0x20
	partial  = 0x01
)

// Buckets is how many groups of flows a relay can tell apart.
const Buckets = 16

// Unmarked is a frame for the best path.
const Unmarked Mark = 0

// The marks of a frame that goes twice. The session's replay window drops the later copy.
const (
	// Duplicate asks the first node that has two paths to use both.
	Duplicate Mark = marked | copied | iota<<1
	FirstCopy
	SecondCopy
	// Returned is a second copy on its way back to the node before, which may have an
	// alternate.
	Returned
)

// Spread marks a frame of a flow, by a few bits of its hash.
func Spread(hash uint64) Mark { return marked | Mark(hash%Buckets)<<1 }

// IsSpread reports whether the mark is from [Spread].
func (m Mark) IsSpread() bool { return m&(marked|copied) == marked }

// IsCopy reports whether another frame may have the same packet.
func (m Mark) IsCopy() bool { return m&copied != 0 }

// Bucket is that of a spread frame.
func (m Mark) Bucket() int { return int(m>>1) % Buckets }

// Diverted is the mark of a spread frame once it has taken an alternate.
func (m Mark) Diverted() Mark { return m | diverted }

// MayDivert reports whether the frame may take an alternate. Each does so only once,
// which keeps it from looping.
func (m Mark) MayDivert() bool {
	return m == Unmarked || m == Duplicate || m.IsSpread() && m&diverted == 0
}

// IsPacket reports whether the payload is from a device. No other has a mark.
func (f Frame) IsPacket() bool { return f.Type() == Packet || f.Type() == PartialPacket }

// Mark is the frame's.
func (f Frame) Mark() Mark {
	if f[25]&marked == 0 {
		return Unmarked
	}
	return Mark(f[25] &^ partial)
}

// SetMark marks a frame that is a packet.
func (f Frame) SetMark(m Mark) {
	if m != Unmarked {
		f[25] = byte(m) | byte(f.Type()-Packet)
	}
}
