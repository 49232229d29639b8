package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/report"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/sim/eventfile"
	"github.com/plait-mesh/plait/core/topology"
	"github.com/plait-mesh/plait/transport/atomicfile"
)

const (
	maxSimNodes = 5000
	maxSimPairs = 1_000_000
	maxSimDelay = 10 * time.Second
	maxSimLoss  = 0.9
	maxSimSeeds = 1000
)

// simFlags is the command line of "plait sim".
type simFlags struct {
	strategies, scenarios []string
	delay, config, report string
	events                string
	options               sim.Options
	jobs, seeds           int
	json                  bool
}

func simCommand() *cobra.Command {
	var f simFlags
	cmd := &cobra.Command{
		Use:   "sim TOPOLOGY",
		Short: "Compare routing strategies on a topology",
		Long: `Run the real strategies on a simulated network, compare them, and say which suits it.
All meet the same faults, and the same seed gives the same output.

TOPOLOGY names a file, or is - for standard input: an edge list, GraphML, GML, DOT or NetJSON,
or a file of meshviewer, batadv-vis, OLSR, containerlab or Rocketfuel.
It may instead be generated: line:N, ring:N, grid:RxC, star:N, full:N, random:N or smallworld:N.

A file of events has blocks such as these. There are also restore, join, leave, restart and switch.

  traffic "voice" {
    from = "0"
    to   = "3"
  }
  cut "1" "2" { at = "10s" }
  degrade "4" "5" {
    at   = "20s"
    loss = "10%"
  }`,
		Example: `  plait sim grid:7x7
  plait sim backbone.graphml --delay geo --scenario all --report backbone.html
  plait sim backbone.graphml --scenario cut --seeds 10
  plait sim ring:8 --events trouble.hcl
  plait topology --format netjson | plait sim - --strategy gossip,tree`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one topology: a file, - for standard input, or a generator such as grid:7x7")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&f.strategies, "strategy", nil, "`names` of the strategies to compare (default all)")
	flags.StringSliceVar(&f.scenarios, "scenario", []string{string(sim.Steady)}, "`names` of what befalls the network: "+strings.Join(scenarioNames(), ", ")+", or all")
	flags.Uint64Var(&f.options.Seed, "seed", 1, "`number` that decides every random choice")
	flags.IntVar(&f.seeds, "seeds", 1, "`number` of seeds to run, from --seed on; several give 95% intervals")
	flags.StringVar(&f.events, "events", "", "play the faults and traffic in this HCL `file`")
	flags.IntVar(&f.options.Pairs, "pairs", sim.DefaultPairs, "`number` of pairs of nodes to send a packet between")
	flags.StringVar(&f.delay, "delay", "", "one-way `delay` of every link, or geo to go by distance (default as measured in the file, or 5ms)")
	flags.Float64Var(&f.options.Loss, "loss", 0, "`share` of packets that every link loses each way, such as 0.01 (default as in the file)")
	flags.StringVarP(&f.config, "config", "c", "", "`path` of a config to take strategy settings and plugins from (default none)")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	flags.BoolVar(&f.options.Paths, "paths", false, "also print the path of each sampled pair")
	flags.StringVar(&f.report, "report", "", "also write the topology and charts to this HTML `file`")
	flags.IntVar(&f.jobs, "jobs", 0, "`number` of runs side by side (default by cores and the topology's size)")
	return cmd
}

func (f *simFlags) run(cmd *cobra.Command, source string) error {
	scenarios, err := f.check(source)
	if err != nil {
		return usageError{err}
	}
	if f.events != "" && !cmd.Flags().Changed("scenario") {
		scenarios = nil
	}
	known, err := pickStrategies(cmd, f.config, f.strategies)
	if err != nil {
		return err
	}
	defer known.close()
	c := report.Comparison{Name: filepath.Base(source), Options: f.options, Strategies: known.definitions}
	if source == "-" {
		c.Name = "stdin"
	}
	if c.Graph, err = loadTopology(cmd, source, f.options.Seed); err != nil {
		return err
	}
	for _, warning := range c.Graph.Warnings {
		printWarning(cmd, "%s", warning)
	}
	if err := checkSize(source, c.Graph, known.definitions); err != nil {
		return err
	}
	if f.events != "" {
		if c.Options.Script, err = loadEvents(f.events, c.Graph, known); err != nil {
			return err
		}
		scenarios = append(scenarios, sim.Scripted)
	}

	// One strategy's fault does not cost the others' results.
	c.Results, err = simulate(cmd, c, known, simPlan{scenarios, f.seeds, f.jobs})
	if len(c.Results) == 0 {
		return err
	}
	write := c.WriteText
	if f.json {
		write = c.WriteJSON
	}
	return errors.Join(err, write(cmd.OutOrStdout()), writeReport(f.report, c))
}

// check finds the mistakes on the command line before any long work, and completes the options.
func (f *simFlags) check(source string) ([]sim.Scenario, error) {
	o := &f.options
	if o.Geo = f.delay == "geo"; !o.Geo && f.delay != "" {
		if o.Delay, _ = time.ParseDuration(f.delay); o.Delay <= 0 || o.Delay > maxSimDelay {
			return nil, fmt.Errorf("--delay is %q; give geo, or a time like 5ms, above 0 and up to %v", f.delay, maxSimDelay)
		}
	}
	if inRange := o.Loss >= 0 && o.Loss <= maxSimLoss; !inRange {
		return nil, fmt.Errorf("--loss is %v; give a share from 0 to %v, such as 0.01 for 1%%", o.Loss, maxSimLoss)
	}
	if o.Pairs < 1 || o.Pairs > maxSimPairs {
		return nil, fmt.Errorf("--pairs is %d; give a number from 1 to %d", o.Pairs, maxSimPairs)
	}
	if f.seeds < 1 || f.seeds > maxSimSeeds {
		return nil, fmt.Errorf("--seeds is %d; give a number from 1 to %d", f.seeds, maxSimSeeds)
	}
	if f.jobs < 0 {
		return nil, fmt.Errorf("--jobs is %d; give 1 or more", f.jobs)
	}
	if err := checkReportPath(f.report, map[string]string{"topology": source, "events": f.events}); err != nil {
		return nil, err
	}
	names, err := pickNames("scenario", f.scenarios, scenarioNames())
	scenarios := make([]sim.Scenario, len(names))
	for i, name := range names {
		scenarios[i] = sim.Scenario(name)
	}
	return scenarios, err
}

func scenarioNames() []string {
	var names []string
	for _, s := range sim.Scenarios() {
		names = append(names, string(s))
	}
	return names
}

// pickNames checks the names that were asked for, and drops repeats. None, or "all", is all.
func pickNames(kind string, asked, known []string) ([]string, error) {
	var picked []string
	for _, name := range asked {
		name = strings.ToLower(strings.TrimSpace(name))
		switch {
		case slices.Contains(picked, name):
		case slices.Contains(known, name):
			picked = append(picked, name)
		case name == "all":
			return known, nil
		default:
			return nil, fmt.Errorf("there is no %s %q; choose from %s", kind, name, strings.Join(known, ", "))
		}
	}
	if len(picked) == 0 {
		return known, nil
	}
	return picked, nil
}

// loadTopology takes a generator before a file of the same name, which "./" gets at.
func loadTopology(cmd *cobra.Command, source string, seed uint64) (*topology.Graph, error) {
	if source == "-" {
		return topology.Read("stdin", cmd.InOrStdin())
	}
	g, specErr := topology.Generate(source, seed)
	if specErr == nil {
		return g, nil
	}
	file, err := os.Open(source)
	if err == nil {
		defer file.Close()
		return topology.Read(source, file)
	}
	if !errors.Is(specErr, topology.ErrNoGenerator) || strings.Contains(source, ":") && !strings.ContainsAny(source, `./\`) {
		return nil, usageError{specErr}
	}
	return nil, fmt.Errorf("%w; give a topology file, or a generator such as grid:7x7", err)
}

func loadEvents(path string, g *topology.Graph, known *resolvedConfig) (*sim.Script, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("reading the events: %w", err)
	}
	defer file.Close()
	script, err := eventfile.Read(path, file, g, known.available)
	if err != nil {
		return nil, err
	}
	for i, e := range script.Events {
		script.Events[i].Settings = known.settings[e.Strategy.Name]
	}
	return script, nil
}

// checkReportPath takes the paths of the inputs, by what they hold.
func checkReportPath(path string, inputs map[string]string) error {
	if path == "" {
		return nil
	}
	if folder, err := os.Stat(filepath.Dir(path)); err != nil || !folder.IsDir() {
		return fmt.Errorf("--report %s: there is no folder %s", path, filepath.Dir(path))
	}
	if old, err := os.Stat(path); err == nil {
		for what, source := range inputs {
			if input, err := os.Stat(source); err == nil && os.SameFile(old, input) {
				return fmt.Errorf("--report %s would replace the %s; name another file", path, what)
			}
		}
		if !old.Mode().IsRegular() {
			return fmt.Errorf("--report %s is not a plain file; name one such as report.html", path)
		}
	}
	return nil
}

func writeReport(path string, c report.Comparison) error {
	if path == "" {
		return nil
	}
	var page bytes.Buffer
	err := c.WriteHTML(&page)
	if err == nil {
		err = atomicfile.Write(path, page.Bytes(), 0o644)
	}
	if err != nil {
		return fmt.Errorf("writing the report: %w", err)
	}
	return nil
}
