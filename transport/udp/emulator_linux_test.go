package udp

import (
	"encoding/binary"
	"testing"
)

func TestOnlyOneByteOrderGetsSegments(t *testing.T) {
	if big, little := arrivesWhole(binary.BigEndian), arrivesWhole(binary.LittleEndian); big == little {
		t.Errorf("a run arrives whole with a big-endian size: %v, and with a little-endian one: %v", big, little)
	}
	if garbledSizes() != arrivesWhole(binary.NativeEndian) {
		t.Errorf("sizes count as garbled: %v", garbledSizes())
	}
}
