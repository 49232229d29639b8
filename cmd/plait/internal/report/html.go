package report

import (
	_ "embed" // for the template
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/sim"
)

const (
	// smallGraph is the most nodes that can be read at half the page's width.
	smallGraph = 50
	colours    = 7 // that the template defines
)

//go:embed report.html
var pageSource string

// page is what the template shows.
type page struct {
	Name, Setup, Caveat  string
	Verdict              Verdict
	Strategies, Glossary []term
	Criteria             []string
	Picture              template.HTML
	Small                bool
	Sections             []section
}

// section is one scenario.
type section struct {
	Scenario sim.Scenario
	Story    string
	Columns  []column
	Rows     []row
	Remarks  []string
	Timeline *timeline
}

// column is a figure, with a bar for each strategy.
type column struct {
	Heading, Title, Meaning string
	Bars                    []bar
}

type bar struct {
	Strategy, Text, Margin string
	// These are in percent of the longest.
	Length, Low, High float64
}

type row struct {
	Strategy string
	Cells    []bar
}

// WriteHTML writes one page that needs no other file and no script.
func (c Comparison) WriteHTML(w io.Writer) error {
	t, err := template.New("report").Funcs(template.FuncMap{"colour": c.colour, "outline": outline, "along": along}).Parse(pageSource)
	if err != nil {
		return err
	}
	var picture strings.Builder
	if err := c.Graph.WriteSVG(&picture); err != nil {
		return err
	}
	p := page{
		Name: c.Name, Setup: c.setup(), Caveat: c.caveat(), Verdict: c.Verdict(), Strategies: c.introductions(), Glossary: c.glossary(),
		Picture: template.HTML(picture.String()), // WriteSVG has escaped the names
		Small:   len(c.Graph.Nodes) <= smallGraph,
	}
	for _, k := range criteria {
		p.Criteria = append(p.Criteria, k.what)
	}
	for _, results := range c.byScenario() {
		p.Sections = append(p.Sections, c.section(results))
	}
	return t.Execute(w, p)
}

func (c Comparison) colour(strategy string) int {
	return slices.IndexFunc(byStrategy(c.Results), func(rs runs) bool { return rs[0].Strategy == strategy }) % colours
}

// along places a time on a chart, in percent.
func along(at, length time.Duration) string {
	return fmt.Sprintf("%.2f", 100*float64(at)/float64(length))
}

// outline is the path of a line's area, in a box of 100 by 100.
func outline(line flowLine) string {
	var path strings.Builder
	path.WriteString("M0 100")
	shares := line.shares(len(line.sent))
	for i, share := range shares {
		if i == 0 || share != shares[i-1] {
			fmt.Fprintf(&path, "H%.2fV%.0f", 100*float64(i)/float64(len(shares)), math.Ceil(100-100*share))
		}
	}
	return path.String() + "H100V100Z"
}

func (c Comparison) section(results []sim.Result) section {
	s := section{Scenario: results[0].Scenario, Story: story(results), Remarks: remarks(results), Timeline: c.timeline(results)}
	strategies := byStrategy(results)
	for _, rs := range strategies {
		s.Rows = append(s.Rows, row{Strategy: rs[0].Strategy})
	}
	for _, f := range figuresOf(s.Scenario) {
		col, longest := column{Heading: f.heading, Title: f.title, Meaning: f.meaning}, math.SmallestNonzeroFloat64
		for _, rs := range strategies {
			longest = max(longest, rs.estimate(f.value).High)
		}
		if f.heading == "delivery" {
			longest = 1
		}
		scale := func(value float64) float64 { return 100 * min(max(value/longest, 0), 1) }
		for i, rs := range strategies {
			e := rs.estimate(f.value)
			b := bar{rs[0].Strategy, f.format(e.Mean), plusOrMinus(e, f.format), scale(e.Mean), scale(e.Low), scale(e.High)}
			col.Bars, s.Rows[i].Cells = append(col.Bars, b), append(s.Rows[i].Cells, b)
		}
		s.Columns = append(s.Columns, col)
	}
	return s
}
