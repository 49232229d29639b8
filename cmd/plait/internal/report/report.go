// Package report presents a comparison of strategies in the simulator: as a
// table with a verdict in plain words, as JSON, or as one HTML file. Equal
// comparisons give equal bytes.
package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

// Comparison is the results of strategies that faced the same network and faults.
type Comparison struct {
	// Name is what the user called the topology.
	Name    string
	Graph   *topology.Graph
	Options sim.Options
	// Strategies are in order of preference, which breaks a tie.
	Strategies []routing.Definition
	// Results holds, in that order, each strategy's result in each scenario with each seed.
	Results []sim.Result
}

// WriteJSON writes the topology's size, the results and the verdict.
func (c Comparison) WriteJSON(w io.Writer) error {
	type size struct {
		Nodes          int     `json:"nodes"`
		Links          int     `json:"links"`
		Parts          int     `json:"parts"`
		ConnectedPairs float64 `json:"connected_pairs"`
	}
	parts, connected := c.parts()
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(struct {
		Topology  size         `json:"topology"`
		Results   []sim.Result `json:"results"`
		Intervals []intervals  `json:"intervals,omitempty"`
		Verdict   Verdict      `json:"verdict"`
	}{size{len(c.Graph.Nodes), len(c.Graph.Links), parts, connected}, append([]sim.Result{}, c.Results...), c.intervals(), c.Verdict()})
}

// intervals has those of one strategy in one scenario.
type intervals struct {
	Strategy string              `json:"strategy"`
	Scenario sim.Scenario        `json:"scenario"`
	Figures  map[string]interval `json:"figures"`
}

func (c Comparison) intervals() (all []intervals) {
	for _, results := range c.byScenario() {
		for _, rs := range byStrategy(results) {
			if len(rs) == 1 {
				return nil
			}
			one := intervals{rs[0].Strategy, rs[0].Scenario, map[string]interval{}}
			for _, f := range figuresOf(one.Scenario) {
				one.Figures[f.key] = rs.estimate(f.value)
			}
			all = append(all, one)
		}
	}
	return all
}

func (c Comparison) seeds() int {
	return len(groupBy(c.Results, func(r sim.Result) uint64 { return r.Seed }))
}

// parts counts those of the graph, and gives the share of its pairs of nodes that lie within one.
func (c Comparison) parts() (parts int, connected float64) {
	nodes := len(c.Graph.Nodes)
	leaders := make([]int, nodes)
	for i := range leaders {
		leaders[i] = i
	}
	find := func(i int) int {
		for ; leaders[i] != i; i = leaders[i] {
			leaders[i] = leaders[leaders[i]]
		}
		return i
	}
	for _, l := range c.Graph.Links {
		leaders[find(l.A)] = find(l.B)
	}
	sizes, pairs := map[int]int{}, 0
	for i := range leaders {
		pairs += 2 * sizes[find(i)]
		sizes[find(i)]++
	}
	if nodes < 2 {
		return nodes, 1
	}
	return len(sizes), float64(pairs) / float64(nodes*(nodes-1))
}

// caveat is empty unless the graph is in several parts.
func (c Comparison) caveat() string {
	parts, connected := c.parts()
	if parts < 2 {
		return ""
	}
	return fmt.Sprintf("The topology is in %d parts: %s%% of its pairs of nodes have no path under any strategy, and the figures leave them out.",
		parts, significant(max(100*(1-connected), 0.1)))
}

// introductions says what each strategy is.
func (c Comparison) introductions() (terms []term) {
	for _, d := range c.Strategies {
		if slices.ContainsFunc(c.Results, func(r sim.Result) bool { return r.Strategy == d.Name }) {
			terms = append(terms, term{d.Name, printable(cmp.Or(d.Summary, "it gives no summary of itself"))})
		}
	}
	return terms
}

// story says what befell the network in one scenario's results.
func story(results []sim.Result) string {
	switch r := results[0]; {
	case r.Scenario == sim.Scripted:
		return "the events of the file"
	case r.Faults == "":
		return "nothing fails"
	case slices.ContainsFunc(results, func(other sim.Result) bool { return other.Faults != r.Faults }):
		return fmt.Sprintf("with seed %d, %s", r.Seed, r.Faults)
	default:
		return r.Faults
	}
}

// setup says in one line what was simulated.
func (c Comparison) setup() string {
	o := c.Options
	measured := slices.ContainsFunc(c.Graph.Links, func(l topology.Link) bool { return l.RoundTrip > 0 })
	placed := slices.ContainsFunc(c.Graph.Nodes, func(n topology.Node) bool { return n.Place != nil })
	delay := fmt.Sprintf("%v a link", cmp.Or(o.Delay, sim.DefaultDelay))
	switch {
	case measured && (o.Geo || o.Delay == 0):
		delay = "delays as measured"
	case o.Geo && placed:
		delay = "delays by distance"
	case o.Geo:
		delay += " (no node has coordinates)"
	}
	if o.Loss > 0 {
		delay += fmt.Sprintf(", %.4g%% loss", 100*o.Loss)
	}
	for _, kind := range []struct {
		adjective string
		is        func(topology.Link) bool
	}{
		{"lossy", func(l topology.Link) bool { return o.Loss == 0 && l.Loss > 0 }},
		{"of known bandwidth", func(l topology.Link) bool { return l.Bandwidth > 0 }},
		{"with a raised cost", func(l topology.Link) bool { return l.Cost > 0 }},
		{"as backup", func(l topology.Link) bool { return l.Condition == topology.Backup }},
	} {
		if count := len(c.Graph.Links) - len(slices.DeleteFunc(slices.Clone(c.Graph.Links), kind.is)); count > 0 {
			delay += fmt.Sprintf(", %d %s", count, kind.adjective)
		}
	}
	pairs := 0
	if len(c.Results) > 0 {
		pairs = c.Results[0].Pairs
	}
	seeds := fmt.Sprint("seed ", o.Seed)
	if count := c.seeds(); count > 1 {
		seeds = fmt.Sprintf("seeds %d to %d", o.Seed, o.Seed+uint64(count-1))
	}
	sampled := "sampled "
	if o.Script != nil && len(o.Script.Flows) > 0 && len(c.byScenario()) == 1 {
		sampled = "named, "
	}
	return fmt.Sprintf("%s, %s, %s; %s %swith %s",
		plural(len(c.Graph.Nodes), "node"), plural(len(c.Graph.Links), "link"), delay, plural(pairs, "pair"), sampled, seeds)
}

// groupBy gathers results that share a key, in the order that the keys first appear.
func groupBy[K comparable](results []sim.Result, key func(sim.Result) K) [][]sim.Result {
	var groups [][]sim.Result
	for _, r := range results {
		i := slices.IndexFunc(groups, func(group []sim.Result) bool { return key(group[0]) == key(r) })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], r)
	}
	return groups
}

func (c Comparison) byScenario() [][]sim.Result {
	return groupBy(c.Results, func(r sim.Result) sim.Scenario { return r.Scenario })
}

func byStrategy(results []sim.Result) (all []runs) {
	for _, group := range groupBy(results, func(r sim.Result) string { return r.Strategy }) {
		all = append(all, group)
	}
	return all
}
