package gossip

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// A report shows this much of a large map, which keeps it under routing.MaxReport.
const (
	reportedNodes = 2000
	reportedLinks = 32 // for each of them
)

func (s *strategy) report() routing.Report {
	g := s.graph
	paths := g.shortestPaths(s.isUp)
	topology := routing.Table{Title: "Topology", Columns: []string{"node", "version", "via", "hops", "cost", "links"}}
	reachable, ends := 0, 0
	for _, id := range slices.Sorted(maps.Keys(g.slots)) {
		slot := g.slots[id]
		v, p := &g.vertices[slot], paths[slot]
		ends += len(v.edges)
		if p.via != routing.Nobody {
			reachable++
		}
		if len(topology.Rows) == reportedNodes {
			continue
		}
		version, via, hops, cost := strconv.FormatUint(v.version, 10), "unreachable", "", ""
		if slot == 0 {
			version, via = "", "this node" // the channel numbers our records, and does not say how
		} else if p.via != routing.Nobody {
			via, hops, cost = routing.Mention(p.via), strconv.Itoa(int(p.hops)), (time.Duration(p.cost) * time.Microsecond).String()
		}
		topology.Rows = append(topology.Rows, []string{routing.Mention(id), version, via, hops, cost, mentionAll(v.links)})
	}

	own := routing.Table{Title: "Own links", Columns: []string{"neighbour", "measured", "published"}}
	for _, id := range slices.Sorted(maps.Keys(s.measured)) {
		if len(own.Rows) < reportedNodes {
			own.Rows = append(own.Rows, []string{routing.Mention(id), s.measured[id].String(), g.own().links.cost(id).String()})
		}
	}

	metric := metricHops
	if s.byLatency {
		metric = metricLatency
	}
	return routing.Report{
		Facts: []routing.Fact{
			{Name: "metric", Value: metric},
			{Name: "nodes", Value: strconv.Itoa(len(g.slots))},
			{Name: "reachable", Value: strconv.Itoa(reachable)},
			{Name: "links", Value: strconv.Itoa(ends / 2)},
		},
		Tables: []routing.Table{own, topology},
	}
}

func mentionAll(l links) string {
	var text strings.Builder
	for i := range min(l.len(), reportedLinks) {
		if i > 0 {
			text.WriteString(", ")
		}
		text.WriteString(routing.Mention(l.node(i)))
	}
	if more := l.len() - reportedLinks; more > 0 {
		text.WriteString(" and " + strconv.Itoa(more) + " more")
	}
	return text.String()
}
