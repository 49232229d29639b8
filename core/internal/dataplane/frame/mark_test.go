package frame

import (
	"bytes"
	"testing"
)

func TestAMarkChangesNeitherTheTypeNorTheNonce(t *testing.T) {
	marks := []Mark{Duplicate, FirstCopy, SecondCopy, Returned}
	for hash := range uint64(Buckets) {
		marks = append(marks, Spread(hash), Spread(hash).Diverted())
		if m := Spread(hash + 5*Buckets).Diverted(); m.Bucket() != int(hash) || !m.IsSpread() || m.IsCopy() || m.MayDivert() {
			t.Errorf("bucket %d is marked %#x", hash, m)
		}
	}
	for _, kind := range []Type{Packet, PartialPacket} {
		f := make(Frame, HeaderSize)
		f.SetSession(kind, 7, 9)
		nonce := f.SessionNonce(new(Nonce), 9)
		for _, m := range marks {
			if f.SetMark(m); f.Mark() != m || f.Type() != kind || !bytes.Equal(f.SessionNonce(new(Nonce), 9), nonce) {
				t.Errorf("type %d with the mark %#x reads as type %d with %#x", kind, m, f.Type(), f.Mark())
			}
		}
	}
}
