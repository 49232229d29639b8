package peis_test

import (
	"testing"

	"github.com/plait-mesh/plait/strategies/peis"
	"github.com/plait-mesh/plait/strategies/strategytest"
)

func TestConformance(t *testing.T) { strategytest.Run(t, peis.Definition()) }
