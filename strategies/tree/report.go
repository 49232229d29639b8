package tree

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/plait-mesh/plait/core/routing"
)

func mention(ids ...routing.NodeID) string {
	var names []string
	for _, id := range ids {
		if id != routing.Nobody {
			names = append(names, routing.Mention(id))
		}
	}
	if names == nil {
		return "none"
	}
	return strings.Join(names, ", ")
}

// report lists every host: maxHosts of them fit in [routing.MaxReport].
func (n *node) report() routing.Report {
	var children, standby []routing.NodeID
	for _, l := range n.links {
		if l.hello.parent == n.self {
			children = append(children, l.Neighbour)
		} else if !l.inTree {
			standby = append(standby, l.Neighbour)
		}
	}
	hosts := routing.Table{Title: "hosts", Columns: []string{"host", "parent", "sequence", "via"}}
	for _, id := range slices.Sorted(maps.Keys(n.index)) {
		h, via := &n.hosts[n.index[id]], "withdrawn"
		if h.present() {
			via = routing.Mention(h.via)
		}
		hosts.Rows = append(hosts.Rows, []string{routing.Mention(id), mention(h.parent), strconv.FormatUint(uint64(h.seq), 10), via})
	}
	return routing.Report{
		Facts: []routing.Fact{
			{Name: "root", Value: mention(n.hello.root)},
			{Name: "epoch", Value: fmt.Sprint(n.hello.epoch)},
			{Name: "depth", Value: fmt.Sprint(n.hello.depth)},
			{Name: "parent", Value: mention(n.hello.parent)},
			{Name: "children", Value: mention(children...)},
			{Name: "standby links", Value: mention(standby...)},
			{Name: "hosts refused", Value: fmt.Sprint(n.refused)},
			{Name: "malformed messages", Value: fmt.Sprint(n.malformed)},
		},
		Tables: []routing.Table{hosts},
	}
}
