package main

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/plait-mesh/plait/cmd/plait/internal/report"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
)

// simPlan is what to run each strategy in.
type simPlan struct {
	scenarios []sim.Scenario
	// seeds counts those from the options' on, and jobs the runs at once. Zero is one
	// seed, and as many jobs as fit.
	seeds, jobs int
}

// simulate runs each strategy in each scenario with each seed, and returns the results
// in that order however the runs were scheduled. A strategy that fails has none, and
// its first fault is in the error.
func simulate(cmd *cobra.Command, c report.Comparison, known *resolvedConfig, plan simPlan) ([]sim.Result, error) {
	defer keepToMemoryLimit()()
	seeds := max(plan.seeds, 1)
	each := len(plan.scenarios) * seeds
	runs := len(known.definitions) * each
	results, faults := make([]sim.Result, runs), make([]error, runs)
	progress := showSimProgress(cmd.ErrOrStderr(), runs)
	var group errgroup.Group
	group.SetLimit(cmp.Or(plan.jobs, sideBySide(c.Graph, runtime.GOMAXPROCS(0))))
	for i := range runs {
		d, scenario, options := known.definitions[i/each], plan.scenarios[i%each/seeds], c.Options
		options.Seed, options.Daemon = options.Seed+uint64(i%seeds), true
		options.Settings = func(int) routing.Settings { return known.settings[d.Name] }
		options.Progress = func(p sim.Progress) { progress.update(i, p) }
		group.Go(func() error {
			defer progress.finish(i)
			if err := cmd.Context().Err(); err != nil {
				return err
			}
			var err error
			if results[i], err = sim.Run(cmd.Context(), c.Graph, d, scenario, options); err != nil {
				faults[i] = fmt.Errorf("simulating %s (scenario %s, seed %d): %w", d.Name, scenario, options.Seed, err)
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
	for first := 0; first < runs; first += each {
		if fault := cmp.Or(faults[first : first+each]...); fault != nil {
			err = errors.Join(err, fault)
		} else {
			whole = append(whole, results[first:first+each]...)
		}
	}
	return whole, err
}
