//go:build unix

package plugins_test

import (
	"os"
	"os/exec"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/plugins"
	"github.com/plait-mesh/plait/plugins/host"
	"github.com/plait-mesh/plait/strategies"
)

// TestMain serves the built-in strategy that the command line names, if any.
func TestMain(m *testing.M) {
	for _, definition := range strategies.BuiltIn() {
		if len(os.Args) == 2 && os.Args[1] == definition.Name {
			plugins.Serve(definition)
		}
	}
	m.Run()
}

// PLAIT_SWEEP=full plays every scenario, on a larger network.
func TestSweepBuiltInsGiveTheSameResultsAsPlugins(t *testing.T) {
	spec, scenarios := "random:7", []sim.Scenario{sim.Restart}
	if os.Getenv("PLAIT_SWEEP") == "full" {
		spec, scenarios = "random:30", sim.Scenarios()
	}
	graph, err := topology.Generate(spec, 1)
	if err != nil {
		t.Fatal(err)
	}
	options := sim.Options{Seed: 42, Jitter: 2 * time.Millisecond, Loss: 0.01, Paths: true}
	for _, builtIn := range strategies.BuiltIn() {
		t.Run(builtIn.Name, func(t *testing.T) {
			program, err := host.Load(host.Options{Command: []string{os.Args[0], builtIn.Name}})
			if err != nil {
				t.Fatal(err)
			}
			defer program.Close()
			process, err := program.Start(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			defer process.Close()
			for _, scenario := range scenarios {
				want, err := sim.Run(t.Context(), graph, builtIn, scenario, options)
				if err != nil || want.Delivery == 0 {
					t.Fatalf("%s in process: delivery %v, error %v", scenario, want.Delivery, err)
				}
				got, err := sim.Run(t.Context(), graph, process.Definition(), scenario, options)
				if err != nil || !reflect.DeepEqual(got, want) {
					t.Errorf("%s as a plugin: %+v, error %v\nin process: %+v", scenario, got, err, want)
				}
			}
		})
	}
}

func TestRunByHandItSaysWhatItIs(t *testing.T) {
	output, err := exec.Command(os.Args[0], "gossip").CombinedOutput()
	if err == nil || !strings.Contains(string(output), "plait plugin test -- ") {
		t.Errorf("error %v, output %s", err, output)
	}
}
