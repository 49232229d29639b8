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

	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

// Comparison is the results of strategies that faced the same network.
type Comparison struct {
	// Name is what the user called the topology.
	Name    string
	Graph   *topology.Graph
	Options sim.Options
	// Results holds each strategy's result in each scenario.
	Results []sim.Result
}

// WriteJSON writes the topology's size and the results.
func (c Comparison) WriteJSON(w io.Writer) error {
	type size struct {
		Nodes int `json:"nodes"`
		Links int `json:"links"`
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(struct {
		Topology size         `json:"topology"`
		Results  []sim.Result `json:"results"`
		Verdict  verdict      `json:"verdict"`
	}{size{len(c.Graph.Nodes), len(c.Graph.Links)}, append([]sim.Result{}, c.Results...), judge(c.Results)})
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
	pairs := 0
	if len(c.Results) > 0 {
		pairs = c.Results[0].Pairs
	}
	return fmt.Sprintf("%s, %s, %s; %s sampled with seed %d",
		plural(len(c.Graph.Nodes), "node"), plural(len(c.Graph.Links), "link"), delay, plural(pairs, "pair"), o.Seed)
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
