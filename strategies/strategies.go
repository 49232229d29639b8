// Package strategies lists the routing strategies that are built into Plait.
package strategies

import (
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/gossip"
	"github.com/plait-mesh/plait/strategies/peis"
	"github.com/plait-mesh/plait/strategies/swap"
	"github.com/plait-mesh/plait/strategies/tcup"
	"github.com/plait-mesh/plait/strategies/tree"
)

// BuiltIn returns every built-in strategy. The first is the default.
func BuiltIn() []routing.Definition {
	return []routing.Definition{
		gossip.Definition(),
		tree.Definition(),
		tcup.Definition(),
		swap.Definition(),
		peis.Definition(),
	}
}
