// Command avoid is a routing plugin that keeps traffic off chosen nodes: a
// relay that is about to be serviced, or a group on metered connections.
//
//	strategy "avoid" {
//	  nodes  = ["office"]
//	  groups = ["mobile"]
//	}
//
// Those nodes still send and receive, but relay for nobody, even where there is
// no other way. Each hop routes for itself, and hops that disagreed could loop
// a packet. So every node publishes its lists, and all obey the lists of every
// node that they are connected to: one config is enough to drain a relay.
package main

import (
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins"
)

var definition = routing.Definition{
	Name:    "avoid",
	Summary: "fewest hops, through none of the nodes and groups that a member names",
	Settings: []routing.Setting{
		{Name: "nodes", Help: "names of the nodes that must not relay", Default: routing.List{}},
		{Name: "groups", Help: "groups whose nodes must not relay", Default: routing.List{}},
	},
	Members: true,
	New:     func() routing.Strategy { return new(strategy) },
}

func main() { plugins.Serve(definition) }
