package strategy

import (
	"testing"
	"testing/synctest"

	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/routing"
)

func TestRelayingANeighboursFloodIsNoFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var in intake
		h, data := linked(), make([]byte, routing.MaxMessage)
		h.up[neighbour].SetLimit(bytesPerSecond)
		for i := range 100 {
			if err := in.admit(t.Context(), peer.Message{From: 9, Data: data}); err != nil {
				t.Fatal(err)
			}
			if failure := h.answer(routing.Message{From: 9, Data: data}, routing.Send{To: neighbour, Data: data}); failure != "" {
				t.Fatalf("message %d: %s", i, failure)
			}
		}
	})
}
