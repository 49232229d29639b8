// Package strategies lists the routing strategies that are built into Plait.
package strategies

import (
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/gossip"
)

// BuiltIn returns every built-in strategy. The first is the default.
func BuiltIn() []routing.Definition {
	return []routing.Definition{
		gossip.Definition(),
	}
}
