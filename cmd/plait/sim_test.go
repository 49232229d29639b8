package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/report"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/sim/eventfile"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/strategies"
	"github.com/plait-mesh/plait/strategies/gossip"
)

// alwaysPanics is a strategy with a fault.
type alwaysPanics struct{}

func (alwaysPanics) Handle(time.Duration, routing.Event) []routing.Action { panic("oops") }

func compareOn(ctx context.Context, t *testing.T, spec string, pairs int, scenarios []sim.Scenario, definitions ...routing.Definition) (report.Comparison, error) {
	t.Helper()
	g, err := topology.Generate(spec, 1)
	if err != nil {
		t.Fatal(err)
	}
	cmd, c := &cobra.Command{}, report.Comparison{Graph: g, Options: sim.Options{Pairs: pairs}}
	cmd.SetContext(ctx)
	cmd.SetErr(io.Discard)
	c.Results, err = simulate(cmd, c, &resolvedConfig{definitions: definitions}, simPlan{scenarios: scenarios})
	return c, err
}

func simulateRing(ctx context.Context, t *testing.T, definitions ...routing.Definition) ([]sim.Result, error) {
	t.Helper()
	c, err := compareOn(ctx, t, "ring:4", 2, []sim.Scenario{sim.Steady, sim.Cut}, definitions...)
	return c.Results, err
}

func TestSimKeepsTheResultsOfStrategiesThatWork(t *testing.T) {
	faulty := routing.Definition{Name: "faulty", Summary: "panics", New: func() routing.Strategy { return alwaysPanics{} }}
	results, err := simulateRing(t.Context(), t, faulty, gossip.Definition())
	if len(results) != 2 || results[0].Strategy != "gossip" || results[1].Scenario != sim.Cut {
		t.Errorf("the results are %+v", results)
	}
	if text := fmt.Sprint(err); strings.Count(text, "oops") != 1 || !strings.Contains(text, "simulating faulty (scenario steady, seed 0)") {
		t.Errorf("the error is %v", err)
	}
}

func TestSimGivesNoVerdictOnceInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	interrupting := gossip.Definition()
	interrupting.New = func() routing.Strategy {
		cancel()
		return gossip.Definition().New()
	}
	if results, err := simulateRing(ctx, t, gossip.Definition(), interrupting); results != nil || !strings.Contains(fmt.Sprint(err), "interrupted") {
		t.Errorf("got %v and %v", results, err)
	}
}

func TestSimRunsLargeTopologiesOneAtATime(t *testing.T) {
	for spec, want := range map[string]int{"random:200": 8, "random:1000": 4, "random:2000": 1, "random:5000": 1} {
		g, err := topology.Generate(spec, 1)
		if err != nil {
			t.Fatal(err)
		}
		if got := sideBySide(g, 8); got != want {
			t.Errorf("%s runs %d at once, want %d", spec, got, want)
		}
	}
}

func TestSimShowsProgressOnlyOnLongRuns(t *testing.T) {
	for length, want := range map[time.Duration]string{
		time.Second:     "",
		8 * time.Second: "2s: 1 of 3 runs done; tree, cut: repairing, 900 events\n7s: 1 of 3 runs done; tree, cut: repairing, 900 events\n",
	} {
		synctest.Test(t, func(t *testing.T) {
			var out strings.Builder
			p := showSimProgress(&out, 3)
			p.update(0, sim.Progress{Strategy: "gossip"})
			p.update(1, sim.Progress{Strategy: "tree", Scenario: sim.Cut, Phase: "repairing", Events: 900})
			p.finish(0)
			time.Sleep(length)
			p.stop()
			if out.String() != want {
				t.Errorf("a run of %v shows %q, want %q", length, out.String(), want)
			}
		})
	}
}

func TestTheManualsEventsAreValid(t *testing.T) {
	page, err := os.ReadFile("../../docs/simulator.md")
	ring, _ := topology.Generate("ring:6", 1)
	examples := fencedBlocks(string(page), "hcl events")
	if err != nil || len(examples) == 0 {
		t.Fatalf("no example: %v", err)
	}
	for _, example := range examples {
		if _, err := eventfile.Read("example", strings.NewReader(example), ring, strategies.BuiltIn()); err != nil {
			t.Error(err)
		}
	}
}

func BenchmarkSim(b *testing.B) {
	source := "random:40"
	if dir := os.Getenv("PLAIT_TOPOLOGIES"); dir != "" {
		source = filepath.Join(dir, "Geant2012.graphml")
	}
	for b.Loop() {
		if code := execute(b.Context(), []string{"sim", source}, nil, io.Discard, os.Stderr); code != exitDone {
			b.Fatalf("exit code %d", code)
		}
	}
}
