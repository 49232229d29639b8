package main

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/plait-mesh/plait/cmd/plait/internal/report"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

const (
	// simMemory is what runs side by side may take between them. One alone may take more.
	simMemory = 4 << 30
	// bytesPerFact is the memory, at the peak, for one node to know of one node or link.
	bytesPerFact = 320
)

// sideBySide returns how many runs to have going at once.
func sideBySide(g *topology.Graph, cores int) int {
	each := int64(len(g.Nodes)) * int64(len(g.Nodes)+len(g.Links)) * bytesPerFact
	return int(max(1, min(int64(cores), simMemory/each)))
}

// simulate runs each strategy in each scenario, and returns the results in that
// order however the runs were scheduled. A strategy that fails has none, and
// its first fault is in the error.
func simulate(cmd *cobra.Command, c report.Comparison, known *resolvedConfig, scenarios []sim.Scenario, jobs int) ([]sim.Result, error) {
	runs := len(known.definitions) * len(scenarios)
	results, faults := make([]sim.Result, runs), make([]error, runs)
	progress := showSimProgress(cmd.ErrOrStderr(), runs)
	var group errgroup.Group
	group.SetLimit(cmp.Or(jobs, sideBySide(c.Graph, runtime.GOMAXPROCS(0))))
	for i := range runs {
		d, scenario, options := known.definitions[i/len(scenarios)], scenarios[i%len(scenarios)], c.Options
		options.Settings = func(int) routing.Settings { return known.settings[d.Name] }
		options.Progress = func(p sim.Progress) { progress.update(i, p) }
		group.Go(func() error {
			defer progress.finish(i)
			if cmd.Context().Err() == nil {
				results[i], faults[i] = sim.Run(cmd.Context(), c.Graph, d, scenario, options)
			}
			return cmd.Context().Err()
		})
	}
	err := group.Wait()
	progress.stop()
	if err != nil {
		return nil, errors.New("the simulation was interrupted")
	}

	var whole []sim.Result
	for i, d := range known.definitions {
		first, end := i*len(scenarios), (i+1)*len(scenarios)
		if k := slices.IndexFunc(faults[first:end], func(err error) bool { return err != nil }); k >= 0 {
			err = errors.Join(err, fmt.Errorf("simulating %s (scenario %s, seed %d): %w", d.Name, scenarios[k], c.Options.Seed, faults[first+k]))
		} else {
			whole = append(whole, results[first:end]...)
		}
	}
	return whole, err
}
