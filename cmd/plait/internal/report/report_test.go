package report

import (
	"encoding/json"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

const markup = "<script>\x1b[2J"

func comparison() Comparison {
	return Comparison{
		Name:       markup,
		Graph:      &topology.Graph{Nodes: []topology.Node{{ID: markup}, {ID: "y"}}, Links: []topology.Link{{A: 0, B: 1}}},
		Options:    sim.Options{Seed: 3, Loss: 0.07},
		Strategies: []routing.Definition{{Name: "a", Summary: markup}, {Name: "longer", Summary: "the long way round"}},
		Results: []sim.Result{
			result("a", func(r *sim.Result) {
				r.Faults = "a link is cut"
				r.Paths = []sim.Path{{From: markup, To: "y", Hops: []string{markup, "y"}}, {From: "y", To: markup}}
			}),
			result("longer", func(r *sim.Result) {
				r.Faults = "a link is cut"
				r.LatencyMS, r.ControlBytesPerNode, r.StaleRoutes, r.Shares = 80, 999_600, 2, map[string]float64{markup: 0.92}
			}),
		},
	}
}

func render(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var out strings.Builder
	if err := write(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func expectInOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	rest := text
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Fatalf("%q is missing, or out of order, in:\n%s", part, text)
		}
	}
}

func TestText(t *testing.T) {
	expectInOrder(t, render(t, comparison().WriteText), `"<script>\x1b[2J": 2 nodes, 1 link, 5ms a link, 7% loss; 100 pairs sampled with seed 3

  a       "<script>\x1b[2J"
  longer  the long way round

Scenario: cut (a link is cut)
STRATEGY  DELIVERY  LOOPS  STRETCH  WORST  LATENCY  SETUP  CONVERGE  REPAIR  CONTROL     IDLE  ENTRIES
a             100%      0     1.00   1.00  20.0 ms   0 ms      0 ms  100 ms   4.0 kB  300 B/s       40
longer        100%      0     1.00   1.00  80.0 ms   0 ms      0 ms  100 ms   1.0 MB  300 B/s       40
  longer: it kept 2 routes to nodes that were cut off; "<script>\x1b[2J" is 92%.

Paths of a, cut:
  "<script>\x1b[2J" to y: "<script>\x1b[2J > y"
  y to "<script>\x1b[2J": did not arrive
`, "\n  DELIVERY ", "\n  REPAIR ", "\n  ENTRIES ", `"<script>\x1b[2J"  A ratio that the strategy reports`, `
a suits this topology best. It delivered every packet, in 20.0 ms on average and with the fewest
hops possible. It has the fastest paths.
  Decided by mean latency: a 20.0 ms, longer 80.0 ms.
  - longer falls behind: its mean latency is 80.0 ms, against 20.0 ms for a.
`)
}

func TestAFigureThatOnlyTheVerdictHasIsExplained(t *testing.T) {
	c := comparison()
	c.Results = []sim.Result{result("a"), result("b", frugal)}
	expectInOrder(t, render(t, c.WriteText), "  first hour  CONTROL, plus an hour of IDLE\n", "Decided by traffic in a node's first hour")
}

func TestAGraphInPartsIsSaidToBeSoFirst(t *testing.T) {
	c := comparison()
	c.Graph.Nodes = append(c.Graph.Nodes, topology.Node{ID: "alone"})
	const want = "The topology is in 2 parts: 67% of its pairs of nodes have no path"
	if text := render(t, c.WriteText); !strings.HasPrefix(text, want) || !strings.HasPrefix(c.Verdict().Summary, "The topology is in 2 parts") {
		t.Errorf("got:\n%s", text)
	}
	expectInOrder(t, render(t, c.WriteHTML), want, "Choose")
	expectInOrder(t, render(t, c.WriteJSON), `"parts": 2`, `"connected_pairs": 0.333`)
}

func TestSeveralSeedsGiveIntervals(t *testing.T) {
	c := comparison()
	c.Results = repairs("a", 100, 200, 300)
	expectInOrder(t, render(t, c.WriteText), "seeds 3 to 5", " 200 ms ", "\n   ", " ±248 ms\n", "95%")
	expectInOrder(t, render(t, c.WriteHTML), "±248 ms", "<h3>Repair</h3>", `<line x1="0.0%" x2="100.0%"`)
	expectInOrder(t, render(t, c.WriteJSON), `"intervals"`, `"repair_ms": {`, `"mean": 200`, `"high": 448.4`)
}

func TestDeliveryOverTime(t *testing.T) {
	c := comparison()
	c.Options.Script = &sim.Script{
		Length: 4 * time.Second, Newcomers: []string{"new"}, Flows: []sim.Flow{{Name: markup}},
		Events: []sim.Event{{At: 3 * time.Second, Kind: sim.JoinNode, Nodes: []int{2}}, {At: time.Second, Kind: sim.DegradeLink, Nodes: []int{1, 2}, Loss: 0.2}},
	}
	c.Results = []sim.Result{result("a", func(r *sim.Result) {
		r.Scenario, r.Flows = sim.Scripted, []sim.FlowResult{{From: "x", To: "y", OutageMS: 1200, Sent: []int{100, 100, 100, 100}, Answered: []int{100, 0, 50, 99}}}
	})}
	expectInOrder(t, render(t, c.WriteText), `"<script>\x1b[2J", from x to y
  a  █·▄▇  62.2% answered, longest outage 1.2 s
      ^ ^
  at 1s, the link between y and new gets 20% loss
  at 3s, new joins
`, "OVERHEAD")
	page := render(t, c.WriteHTML)
	if expectInOrder(t, page, `d="M0 100H0.00V0H25.00V100H50.00V50H75.00V1H100V100Z"`, `x1="25.00"`); strings.Contains(page, "<script") {
		t.Error("the page holds a script")
	}
}

func TestJSONHasThePromisedShape(t *testing.T) {
	var got struct {
		Topology map[string]float64
		Results  []map[string]json.RawMessage
	}
	if err := json.Unmarshal([]byte(render(t, comparison().WriteJSON)), &got); err != nil {
		t.Fatal(err)
	}
	if got.Topology["nodes"] != 2 || got.Topology["links"] != 1 || len(got.Results) != 2 {
		t.Fatalf("got %v", got)
	}
	for _, key := range strings.Fields(`strategy scenario delivery stretch_mean stretch_max loops converge_ms repair_ms
		control_bytes_per_node idle_bytes_per_node_s entries_per_node paths`) {
		if got.Results[0][key] == nil {
			t.Errorf("a result has no %s", key)
		}
	}
}

func TestHTMLStandsAloneAndKeepsTextAsText(t *testing.T) {
	page := render(t, comparison().WriteHTML)
	if found := regexp.MustCompile(`<script|<link|src=|href=|url\(|@import|%!`).FindString(page); found != "" {
		t.Errorf("the page holds %q", found)
	}
	for _, want := range []string{
		`Choose <span>a</span>`,
		`<circle [^>]+><title>&lt;script&gt;`,
		`(?s)<h3>Latency</h3>[^%]+100%[^%]+width="25.0%".+?20.0 ms[^%]+100%[^%]+width="100.0%".+?80.0 ms`,
	} {
		if !regexp.MustCompile(want).MatchString(page) {
			t.Errorf("the page lacks %s", want)
		}
	}
}
