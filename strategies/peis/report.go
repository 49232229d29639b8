package peis

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/plait-mesh/plait/core/routing"
)

// Rows in a report: of the global table, and of all connections' tables together.
const (
	globalRows     = 4096
	connectionRows = 2048
)

func number[T sequence | uint8 | uint64 | int](v T) string { return strconv.FormatUint(uint64(v), 10) }

func (n *node) report() routing.Report {
	hosts := slices.Sorted(maps.Keys(n.slots))
	report := routing.Report{
		Facts: []routing.Fact{
			{Name: "cluster id", Value: routing.Mention(n.cluster)},
			{Name: "sequence number", Value: number(n.routes[selfSlot].seq)},
			{Name: "hosts", Value: number(len(hosts))},
			{Name: "hosts refused", Value: number(n.refused)},
			{Name: "malformed messages", Value: number(n.malformed)},
		},
		Tables: []routing.Table{n.globalTable(hosts)},
	}
	for _, c := range n.connections {
		report.Tables = append(report.Tables, n.connectionTable(c, hosts))
	}
	if len(n.lan) > 0 {
		report.Tables = append(report.Tables, n.lanTable())
	}
	return report
}

func noteCut(table *routing.Table, total int) {
	if len(table.Rows) < total {
		table.Title += fmt.Sprintf(" (first %d of %d)", len(table.Rows), total)
	}
}

func (n *node) globalTable(hosts []routing.NodeID) routing.Table {
	table := routing.Table{Title: "global table", Columns: []string{"host", "connection", "hops", "sequence"}}
	if n.byCost {
		table.Columns = append(table.Columns, "cost")
	}
	for _, host := range hosts[:min(len(hosts), globalRows)] {
		r, via := &n.routes[n.slots[host]], "outdated"
		if r.live() {
			via = routing.Mention(r.via)
		}
		row := []string{routing.Mention(host), via, number(r.hops), number(r.seq)}
		if n.byCost {
			row = append(row, r.cost.String())
		}
		table.Rows = append(table.Rows, row)
	}
	noteCut(&table, len(hosts))
	return table
}

func (n *node) connectionTable(c *connection, hosts []routing.NodeID) routing.Table {
	table := routing.Table{Title: "connection to " + routing.Mention(c.Neighbour), Columns: []string{"host", "hops", "sequence"}}
	for _, host := range hosts {
		if len(table.Rows) == connectionRows/len(n.connections) {
			break
		}
		if o := c.offer(n.slots[host]); o.hops != 0 {
			table.Rows = append(table.Rows, []string{routing.Mention(host), number(o.hops - 1), number(o.seq)})
		}
	}
	total := 0
	for _, o := range c.offers {
		if o.hops != 0 {
			total++
		}
	}
	noteCut(&table, total)
	return table
}

func (n *node) lanTable() routing.Table {
	table := routing.Table{Title: "heard on the LAN", Columns: []string{"host", "cluster id", "dials"}}
	for _, host := range slices.Sorted(maps.Keys(n.lan)) {
		s := n.lan[host]
		table.Rows = append(table.Rows, []string{routing.Mention(host), routing.Mention(s.cluster), number(s.dials)})
	}
	return table
}
