package report

import (
	"encoding/json"
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

const markup = "<script>\x1b[2J"

func comparison() Comparison {
	return Comparison{
		Name:    markup,
		Graph:   &topology.Graph{Nodes: []topology.Node{{ID: markup}, {ID: "y"}}, Links: []topology.Link{{A: 0, B: 1}}},
		Options: sim.Options{Seed: 3, Loss: 0.07},
		Results: []sim.Result{
			result("a", func(r *sim.Result) {
				r.Paths = []sim.Path{{From: markup, To: "y", Hops: []string{markup, "y"}}, {From: "y", To: markup}}
			}),
			result("longer", func(r *sim.Result) {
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

func TestText(t *testing.T) {
	const want = `"<script>\x1b[2J": 2 nodes, 1 link, 5ms a link, 7% loss; 100 pairs sampled with seed 3

Scenario: cut
STRATEGY  DELIVERY  LOOPS  STRETCH  WORST  LATENCY  SETUP  CONVERGE  REPAIR  CONTROL    IDLE  ENTRIES
a             100%      0     1.00   1.00  20.0 ms   0 ms      0 ms  100 ms   4.0 kB  10 B/s       40
longer        100%      0     1.00   1.00  80.0 ms   0 ms      0 ms  100 ms   1.0 MB  10 B/s       40
  longer: it kept 2 routes to nodes that were cut off; "<script>\x1b[2J" is 92%.

Paths of a, cut:
  "<script>\x1b[2J" to y: "<script>\x1b[2J > y"
  y to "<script>\x1b[2J": did not arrive

a suits this topology best. It delivered every packet, in 20.0 ms on average and with the fewest
hops possible. It has the fastest paths.
  - longer falls behind: its mean latency is 80.0 ms, against 20.0 ms for a.
`
	if got := render(t, comparison().WriteText); got != want {
		t.Errorf("got:\n%s", got)
	}
}

func TestJSONHasThePromisedShape(t *testing.T) {
	var got struct {
		Topology map[string]int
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
	if found := regexp.MustCompile(`<script|<link|src=|href=|url\(|@import|ZgotmplZ`).FindString(page); found != "" {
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
