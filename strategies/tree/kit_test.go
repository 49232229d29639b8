package tree_test

import (
	"testing"

	"github.com/plait-mesh/plait/strategies/tree"
	"github.com/plait-mesh/plait/strategies/strategytest"
)

func TestConformance(t *testing.T) { strategytest.Run(t, tree.Definition()) }
