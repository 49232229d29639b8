package swap

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
)

func (n *node) report() routing.Report {
	s := &n.searcher
	return routing.Report{
		Facts: []routing.Fact{
			{Name: "location", Value: n.location.String()},
			{Name: "energy", Value: strconv.FormatFloat(energy(n.location, n.location, n.neighbourLocations()), 'f', 2, 64)},
			{Name: "swaps", Value: fmt.Sprintf("%d made, %d requested", n.swapper.swaps, n.swapper.requests)},
			{Name: "swap interval", Value: n.swapper.interval.String()},
			{Name: "flows", Value: strconv.Itoa(n.swapper.flows.Len(n.now) + n.visits.Len(n.now))},
			{Name: "role", Value: role(n.settings.relay)},
			{Name: "lookups", Value: fmt.Sprint(s.lookups)},
			{Name: "path searches", Value: fmt.Sprintf("%d started, %d greedy, %d flooded", s.started, s.greedy, s.floods)},
			{Name: "blackholes", Value: s.blackholes.Describe(n.now)},
			{Name: "malformed messages", Value: fmt.Sprint(n.malformed)},
		},
		Tables: []routing.Table{
			n.neighbourTable(),
			n.dhtTable(),
			n.paths.Ends("paths", "label"),
			n.paths.Relays("relayed paths", "label"),
		},
		Shares: []routing.Share{
			{Name: "greedy_delivery", Part: s.greedy, Whole: s.started},
			{Name: "flooded_searches", Part: s.floods, Whole: s.started},
		},
	}
}

func role(relay bool) string {
	if relay {
		return "relay"
	}
	return "DHT"
}

func (n *node) neighbourTable() routing.Table {
	table := routing.Table{Title: "neighbours", Columns: []string{"node", "location", "distance", "role"}}
	for _, l := range n.links {
		if l.greeted && len(table.Rows) < circuit.MaxRows {
			distance := location(l.location.distance(n.location))
			table.Rows = append(table.Rows, []string{routing.Mention(l.Neighbour), l.location.String(), distance.String(), role(l.relay)})
		}
	}
	return table
}

func (n *node) dhtTable() routing.Table {
	table := routing.Table{Title: "DHT", Columns: []string{"node", "location", "kind", "age"}}
	add := func(kind string, entries map[routing.NodeID]entry) {
		for _, id := range slices.Sorted(maps.Keys(entries))[:min(len(entries), circuit.MaxRows)] {
			e := entries[id]
			table.Rows = append(table.Rows, []string{routing.Mention(id), e.location.String(), kind, (n.now - e.at).Round(time.Second).String()})
		}
	}
	add("stored", n.dht.stored)
	add("cached", maps.Collect(n.dht.cached.All(n.now)))
	return table
}
