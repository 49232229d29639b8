package frame

import "encoding/binary"

// SurveySize is the length of a [Survey]. It is not sealed, so that relays can write
// in it. In place of the session's key and counter it has the largest frame that
// all of them pass on (2), their count (1), the hops that it set out with (1), and
// the number that its source gave it (2).
const SurveySize = HeaderSize

// StartSurvey makes the frame a survey, which sets out with so many hops.
func (f Frame) StartSurvey(number uint16, hops uint8) {
	f.SetSession(Survey, MaxSize, uint32(hops)<<16|uint32(number))
}

// Narrow is a relay's entry in a survey: the largest frame that it can pass on.
func (f Frame) Narrow(size int) {
	binary.BigEndian.PutUint16(f[26:], min(f.Key(), uint16(size)))
	f[28]++
}

// Surveyed reads a survey at its destination. It is complete if every relay has made
// its entry. One that does not know the type has only counted the hops down.
func (f Frame) Surveyed() (number uint16, size int, complete bool) {
	return uint16(f.Counter()), int(f.Key()), f[29]-f.Hops() == f[28]
}
