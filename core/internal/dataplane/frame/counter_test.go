package frame

import (
	"math/rand/v2"
	"testing"
)

func TestCountersSurviveWrappingLossAndReordering(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var w Window
	for counter := uint64(2); counter < 40<<32; counter += 2 + random.Uint64N(1<<random.IntN(31)) {
		for _, sent := range []uint64{counter, counter - 1} {
			if got := w.Expand(uint32(sent)); got != sent || !w.Accept(got) {
				t.Fatalf("%d was read as %d, or refused", sent, got)
			}
		}
		if w.Accept(w.Expand(uint32(counter))) {
			t.Fatalf("%d was accepted twice", counter)
		}
	}
}
