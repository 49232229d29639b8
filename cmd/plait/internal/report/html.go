package report

import (
	_ "embed" // for the template
	"html/template"
	"io"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/sim"
)

const (
	// smallGraph is the most nodes that can be read at half the page's width.
	smallGraph = 50
	colours    = 7 // that the template defines
)

//go:embed report.html
var pageSource string

var events = map[sim.Scenario]string{
	sim.Steady:    "The network settles, and nothing fails.",
	sim.Cut:       "The busiest link that has a detour is cut.",
	sim.Partition: "The network splits in half, and later heals.",
	sim.Churn:     "Nodes and links go down and come back, every second.",
	sim.Restart:   "The busiest relay and a tenth of the nodes restart at once.",
}

// page is what the template shows.
type page struct {
	Name, Setup string
	Verdict     verdict
	Picture     template.HTML
	Small       bool
	Sections    []section
}

// section is one scenario.
type section struct {
	Scenario sim.Scenario
	Event    string
	Columns  []column
	Rows     []row
	Remarks  []string
}

// column is a figure, with a bar for each strategy.
type column struct {
	Heading, Title, Meaning string
	Bars                    []bar
}

type bar struct {
	Strategy, Text string
	Colour         int
	// Length is in percent of the longest.
	Length float64
}

type row struct {
	Strategy string
	Colour   int
	Cells    []string
}

// WriteHTML writes one page that needs no other file and no script.
func (c Comparison) WriteHTML(w io.Writer) error {
	t, err := template.New("report").Parse(pageSource)
	if err != nil {
		return err
	}
	var picture strings.Builder
	if err := c.Graph.WriteSVG(&picture); err != nil {
		return err
	}
	p := page{
		Name: c.Name, Setup: c.setup(), Verdict: judge(c.Results),
		Picture: template.HTML(picture.String()), // WriteSVG has escaped the names
		Small:   len(c.Graph.Nodes) <= smallGraph,
	}
	for _, results := range c.byScenario() {
		p.Sections = append(p.Sections, c.section(results))
	}
	return t.Execute(w, p)
}

func (c Comparison) section(results []sim.Result) section {
	s := section{Scenario: results[0].Scenario, Event: events[results[0].Scenario], Remarks: remarks(results)}
	strategies := groupBy(c.Results, func(r sim.Result) string { return r.Strategy })
	for _, r := range results {
		i := slices.IndexFunc(strategies, func(group []sim.Result) bool { return group[0].Strategy == r.Strategy })
		s.Rows = append(s.Rows, row{Strategy: r.Strategy, Colour: i % colours})
	}
	for _, f := range figuresOf(s.Scenario) {
		col := column{Heading: f.heading, Title: f.title, Meaning: f.meaning}
		longest := candidate(results).worst(f.value)
		if f.heading == "delivery" {
			longest = 1
		}
		for i, r := range results {
			b := bar{Strategy: r.Strategy, Text: f.format(f.value(r)), Colour: s.Rows[i].Colour}
			if longest > 0 {
				b.Length = 100 * f.value(r) / longest
			}
			col.Bars, s.Rows[i].Cells = append(col.Bars, b), append(s.Rows[i].Cells, b.Text)
		}
		s.Columns = append(s.Columns, col)
	}
	return s
}
