package gossip

import (
	"maps"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// Records lists all that the channel holds, in order of id, and takes no change from its reader.
func (b *Channel) Records() (records []routing.RecordChanged) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, node := range slices.Sorted(maps.Keys(b.records)) {
		records = append(records, routing.RecordChanged{Node: node, Version: b.records[node].Version, Data: b.records[node].Data})
	}
	return records
}
