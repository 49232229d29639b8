package fib

import (
	"math/rand/v2"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

func TestIndexAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	const nodes, labels = 20, 10
	for size := range nodes * labels {
		entries := map[key]*Entry{}
		for range size {
			k := keyOf(routing.NodeID(1+random.IntN(nodes)), routing.Label(random.IntN(labels)))
			entries[k] = &Entry{Hop: Hop{routing.NodeID(random.Uint32()), routing.Label(random.Uint32())}}
		}
		table := New("x", nil)
		x := newIndex(len(entries))
		for k, entry := range entries {
			x.add(k, entry)
		}
		table.current.Store(&snapshot{index: x})
		for node := range routing.NodeID(nodes + 2) {
			for label := range routing.Label(labels + 1) {
				want := entries[keyOf(node, label)]
				hop, verdict := table.Lookup(Query{At: routing.Everyone, From: node, Destination: node, Label: label})
				found := verdict == Forward
				if got := table.Label(node, label); got != want || found != (want != nil) || found && hop != want.Hop {
					t.Fatalf("node %d, label %d among %d: entry %+v and hop %+v, want %+v", node, label, len(entries), got, hop, want)
				}
			}
		}
	}
}
