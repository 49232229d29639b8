package gossip_test

import (
	"testing"

	"github.com/plait-mesh/plait/strategies/gossip"
	"github.com/plait-mesh/plait/strategies/strategytest"
)

func TestConformance(t *testing.T) { strategytest.Run(t, gossip.Definition()) }
