package strategies_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies"
)

var (
	quickSweep = []string{"line:9", "ring:12", "grid:4x4", "star:8", "full:6", "random:20", "Abilene.graphml"}
	// fullSweep is in order of cost, so that a fault shows early.
	fullSweep = []string{
		"line:1", "line:2", "ring:3", "aliases.json", "Abilene.graphml", "full:20", "Ntt.graphml", "Geant2012.graphml",
		"Geant2012.gml", "star:50", "grid:7x7", "random:50", "Dfn.graphml", "line:50", "ring:50", "smallworld:50",
		"Interoute.graphml", "ninux-roma.json", "Cogentco.graphml", "Cogentco.gml", "freifunk-leipzig.json", "star:200",
		"random:200", "grid:14x14", "ring:200", "line:200", "smallworld:200", "Kdl.graphml", "full:200",
	}
)

// load returns a generated graph, or a file from the folder in PLAIT_TOPOLOGIES.
func load(tb testing.TB, name string) *topology.Graph {
	tb.Helper()
	if filepath.Ext(name) == "" {
		g, err := topology.Generate(name, 1)
		if err != nil {
			tb.Fatal(err)
		}
		return g
	}
	folder := os.Getenv("PLAIT_TOPOLOGIES")
	if folder == "" {
		tb.Skipf("set PLAIT_TOPOLOGIES to a folder that holds %s", name)
	}
	file, err := os.Open(filepath.Join(folder, name))
	if err != nil {
		tb.Fatal(err)
	}
	defer file.Close()
	g, err := topology.Read(name, file)
	if err != nil {
		tb.Fatal(err)
	}
	return g
}

// TestSweep plays every scenario with every strategy on small graphs or, with
// PLAIT_SWEEP=full, on all graphs of up to 754 nodes.
func TestSweep(t *testing.T) {
	names, options := quickSweep, sim.Options{Seed: 1, Pairs: 60}
	if os.Getenv("PLAIT_SWEEP") == "full" {
		names, options.Pairs = fullSweep, sim.DefaultPairs
	}
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			g := load(t, name)
			for _, d := range strategies.BuiltIn() {
				for _, s := range sim.Scenarios() {
					t.Run(fmt.Sprintf("%s/%s", d.Name, s), func(t *testing.T) {
						t.Parallel()
						t.Logf("%+v", deliverAll(t, g, d, s, options))
					})
				}
			}
		})
	}
}

func deliverAll(tb testing.TB, g *topology.Graph, d routing.Definition, s sim.Scenario, o sim.Options) sim.Result {
	tb.Helper()
	r, err := sim.Run(tb.Context(), g, d, s, o)
	if err != nil {
		tb.Fatal(err)
	}
	if r.Reached != 1 || r.Loops != 0 || r.StaleRoutes != 0 || !r.Settled {
		tb.Errorf("%s with seed %d: reached %v, %d loops, %d stale routes, settled: %t", d.Name, o.Seed, r.Reached, r.Loops, r.StaleRoutes, r.Settled)
	}
	return r
}

// BenchmarkCompare is the default run of all strategies, one after another.
func BenchmarkCompare(b *testing.B) {
	g := load(b, "Geant2012.graphml")
	for b.Loop() {
		for _, d := range strategies.BuiltIn() {
			deliverAll(b, g, d, sim.Steady, sim.Options{Seed: 1})
		}
	}
}

// BenchmarkLarge is the default run of each strategy on the largest networks.
func BenchmarkLarge(b *testing.B) {
	for _, name := range []string{"Kdl.graphml", "freifunk-aachen.json"} {
		for _, d := range strategies.BuiltIn() {
			b.Run(name+"/"+d.Name, func(b *testing.B) {
				g := load(b, name)
				for b.Loop() {
					deliverAll(b, g, d, sim.Steady, sim.Options{Seed: 1})
				}
				// The runtime never unmaps, so this is the peak of the process so far.
				var memory runtime.MemStats
				runtime.ReadMemStats(&memory)
				b.ReportMetric(float64(memory.Sys>>20), "peak-MiB")
			})
		}
	}
}
