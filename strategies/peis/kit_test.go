package peis_test

import (
	"testing"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/peis"
	"github.com/plait-mesh/plait/strategies/strategytest"
)

func TestConformanceByCost(t *testing.T) {
	d := peis.Definition()
	d.Settings[0].Default = routing.Text("cost")
	strategytest.Run(t, d)
}

func TestConformance(t *testing.T) { strategytest.Run(t, peis.Definition()) }
