package tcup

import (
	"testing"

	"github.com/plait-mesh/plait/strategies/strategytest"
)

func TestConformance(t *testing.T) { strategytest.Run(t, Definition()) }
