package main

import (
	"fmt"
	"io"
	"reflect"
	"slices"

	"github.com/rogpeppe/go-internal/diff"
	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/cmd/plait/internal/report"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/strategies"
)

// previewPolicy is --dry-run.
func previewPolicy(cmd *cobra.Command, node control.Client, present status.Policy, next *checkedPolicy, asJSON bool) error {
	difference := string(diff.Diff(fmt.Sprint("policy ", present.Number), []byte(present.Text), "new", next.text))
	comparison, err := simulatePolicy(cmd, node, present, next)
	if err != nil {
		return err
	}
	out := cmd.OutOrStdout()
	if asJSON {
		var verdict *report.Verdict
		if len(comparison.Results) > 0 {
			verdict = new(comparison.Verdict())
		}
		return printJSON(out, struct {
			Replaces uint64          `json:"replaces"`
			Diff     string          `json:"diff"`
			Warnings []string        `json:"warnings"`
			Results  []sim.Result    `json:"results"`
			Verdict  *report.Verdict `json:"verdict,omitempty"`
		}{present.Number, difference, append([]string{}, next.warnings...), append([]sim.Result{}, comparison.Results...), verdict})
	}
	if difference == "" {
		difference = "The text is the one in force.\n"
	}
	fmt.Fprintln(out, difference)
	if len(comparison.Results) > 0 {
		if err := comparison.WriteText(out); err != nil {
			return err
		}
		fmt.Fprintln(out)
	}
	_, err = io.WriteString(out, "This was a dry run. Nothing was signed.\n")
	return err
}

// simulatePolicy compares the preferred strategies of two policies on the live topology.
// The one in force comes first, so it wins a tie. The partition shows loops and stale routes.
// There are no results if they are the same, or there is no link.
func simulatePolicy(cmd *cobra.Command, node control.Client, present status.Policy, next *checkedPolicy) (c report.Comparison, err error) {
	old, _ := config.ParsePolicy("the policy in force", []byte(present.Text)) // as much of it as nodes take
	sides := []*config.Config{old.Blocks, next.Blocks}
	available := strategies.BuiltIn()
	if slices.ContainsFunc(sides, func(side *config.Config) bool { return !isBuiltIn(preferred(side)) }) {
		own, err := resolveConfig(cmd.Context(), findConfig(cmd.Flag("config").Value.String()), nil)
		if err != nil {
			return c, err
		}
		defer own.close()
		available = own.definitions
	}
	known := &resolvedConfig{settings: map[string]routing.Settings{}}
	for _, side := range sides {
		alone, name := *side, preferred(side)
		alone.Strategies = side.Strategies[:min(1, len(side.Strategies))]
		settings, err := alone.Resolve(available)
		i := slices.IndexFunc(available, func(d routing.Definition) bool { return d.Name == name })
		if err != nil || i < 0 {
			printWarning(cmd, "strategy %q is not simulated, as this node could not run it", name)
			continue
		}
		d := available[i]
		if before, twice := known.settings[name]; twice && reflect.DeepEqual(before, settings[name]) {
			return c, nil
		} else if twice {
			d.Name = name[:min(len(name), 28)] + "-new"
		}
		known.definitions, known.settings[d.Name] = append(known.definitions, d), settings[name]
	}
	c = report.Comparison{Name: "The live topology", Options: sim.Options{Seed: 1, Pairs: sim.DefaultPairs}, Strategies: known.definitions}
	if c.Graph, err = askTopology(cmd, node); err != nil || len(c.Graph.Links) == 0 {
		return c, err
	}
	if err := checkSize("the live topology", c.Graph, known.definitions); err != nil {
		printWarning(cmd, "no strategy is simulated: %v", err)
		return c, nil
	}
	c.Results, err = simulate(cmd, c, known, simPlan{scenarios: []sim.Scenario{sim.Steady, sim.Cut, sim.Partition}})
	return c, err
}

func preferred(c *config.Config) string {
	if len(c.Strategies) == 0 {
		return ""
	}
	return c.Strategies[0].Name
}
