package report

import (
	_ "embed" // for the style sheet
	"fmt"
	"html"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/sim"
)

const (
	// smallGraph is the most nodes that can be read at half the page's width.
	smallGraph = 50
	colours    = 7 // that the style sheet defines
)

//go:embed report.css
var styleSheet string

// page is the report as it is written. It uses no template: a program that can run
// one keeps every method of every type, which makes the daemon a fifth larger.
type page struct {
	Comparison
	out    strings.Builder
	chosen string
}

// snippet is HTML with a %s for each text. Only a constant becomes one by itself.
type snippet string

// add writes a line, with its texts escaped.
func (p *page) add(format snippet, texts ...string) {
	escaped := make([]any, len(texts))
	for i, text := range texts {
		escaped[i] = html.EscapeString(text)
	}
	fmt.Fprintf(&p.out, string(format)+"\n", escaped...)
}

// addEach writes a line for each text that is not empty.
func (p *page) addEach(format snippet, texts ...string) {
	for _, text := range texts {
		if text != "" {
			p.add(format, text)
		}
	}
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
	verdict := c.Verdict()
	p := &page{Comparison: c, chosen: verdict.Strategy}
	p.addTop()
	if len(c.Graph.Nodes) <= smallGraph {
		p.add(`<div class="overview small">`)
	} else {
		p.add(`<div class="overview">`)
	}
	p.addVerdict(verdict)
	p.add(`<figure class="sheet picture">`)
	if err := c.Graph.WriteSVG(&p.out); err != nil { // which escapes the names
		return err
	}
	p.add(`</figure></div>`)

	p.add(`<section><h2>The strategies</h2><dl class="sheet">`)
	for _, t := range c.introductions() {
		p.add(`<dt><span class="%s" aria-hidden="true">●</span> %s</dt><dd>%s</dd>`, c.colour(t.Word), t.Word, t.Meaning)
	}
	p.add(`</dl></section>`)
	for _, results := range c.byScenario() {
		p.addSection(c.section(results))
	}
	p.addBottom()
	_, err := io.WriteString(w, p.out.String())
	return err
}

func (p *page) addTop() {
	p.add(`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Routing strategies on %s</title>
<style>`, p.Name)
	p.out.WriteString(styleSheet)
	p.add(`</style>
</head>
<body>
<h1>Routing strategies on %s</h1>
<p class="soft">%s</p>`, p.Name, p.setup())
	p.addEach(`<p class="sheet caveat">%s</p>`, p.caveat())
}

func (p *page) addBottom() {
	p.add(`<section><h2>The figures</h2><dl class="sheet">`)
	for _, t := range p.glossary() {
		p.add(`<dt>%s</dt><dd>%s</dd>`, t.Word, t.Meaning)
	}
	var weighed []string
	for _, k := range criteria {
		weighed = append(weighed, k.what)
	}
	p.add(`</dl></section>
<footer class="soft">
  Made by <code>plait sim</code>, which runs the real strategies in virtual time, inside a model of the daemon. The
  verdict rules out a strategy that finds no path, loops or never settles. It then weighs, in this order:
  %s. A difference too small to matter on a real node decides nothing.
</footer>
</body>
</html>`, strings.Join(weighed, "; "))
}

func (p *page) addVerdict(v Verdict) {
	p.add(`<div class="sheet verdict">`)
	if v.Strategy != "" {
		p.add(`<h2>Choose <span>%s</span></h2>`, v.Strategy)
	} else {
		p.add(`<h2>Verdict</h2>`)
	}
	p.add(`<p class="summary">%s</p>`, v.Summary)
	for _, d := range v.DecidedBy {
		p.add(`<p class="decided">%s</p>`, d.Text)
	}
	p.addEach(`<p class="other">%s</p>`, v.Others...)
	p.addEach(`<p class="soft">%s</p>`, v.Advice)
	p.add(`</div>`)
}

func (p *page) addSection(s section) {
	p.add(`<section>
<h2>Scenario: %s</h2>
<p class="soft">For every strategy alike: %s. Apart from delivery, less is better.</p>
<div class="sheet figures">`, string(s.Scenario), s.Story)
	p.addTable(s)
	p.addEach(`<p class="soft">%s</p>`, s.Remarks...)
	p.add(`</div>`)
	if s.Timeline != nil {
		p.addTimeline(s.Timeline)
	}
	p.add(`<div class="charts">`)
	for _, col := range s.Columns {
		if col.Title != "" {
			p.addChart(col)
		}
	}
	p.add(`</div></section>`)
}

func (p *page) addTable(s section) {
	p.add(`<table><thead><tr><th>strategy</th>`)
	for _, col := range s.Columns {
		p.add(`<th title="%s">%s</th>`, col.Meaning, col.Heading)
	}
	p.add(`</tr></thead><tbody>`)
	for _, r := range s.Rows {
		if r.Strategy == p.chosen {
			p.add(`<tr class="chosen">`)
		} else {
			p.add(`<tr>`)
		}
		p.add(`<th><span class="%s" aria-hidden="true">●</span> %s</th>`, p.colour(r.Strategy), r.Strategy)
		for _, cell := range r.Cells {
			if cell.Margin != "" {
				p.add(`<td>%s <span class="soft">%s</span></td>`, cell.Text, cell.Margin)
			} else {
				p.add(`<td>%s</td>`, cell.Text)
			}
		}
		p.add(`</tr>`)
	}
	p.add(`</tbody></table>`)
}

func (p *page) addTimeline(t *timeline) {
	p.add(`<div class="sheet">
<h3>Delivery over time</h3>
<p class="soft flow">The share of pings that were answered, by when they left, from 0 to %s. Dashed lines are the events.
  A node holds pings for up to 5 s for a route, so an outage may lose none.</p>`, t.Length.String())
	for _, flow := range t.Flows {
		p.add(`<figure class="flow"><h3>%s</h3><div class="bars">`, flow.Title)
		for _, line := range flow.Lines {
			p.add(`<span>%s</span>
<svg class="%s" viewBox="0 0 100 100" preserveAspectRatio="none" aria-hidden="true"><path d="%s" fill="currentColor"/>`,
				line.Strategy, p.colour(line.Strategy), outline(line))
			for _, mark := range t.Marks() {
				x := along(mark.At, t.Length)
				p.add(`<line x1="%s" x2="%s" y2="100"><title>%s: %s</title></line>`, x, x, mark.At.String(), mark.Text)
			}
			p.add(`</svg><span class="value">%s</span>`, line.Summary())
		}
		p.add(`</div></figure>`)
	}
	p.add(`<dl>`)
	for _, e := range t.Events {
		p.add(`<dt>%s</dt><dd>%s</dd>`, e.At.String(), e.Text)
	}
	p.add(`</dl></div>`)
}

func (p *page) addChart(col column) {
	p.add(`<figure class="sheet"><h3>%s</h3><p class="soft">%s</p><div class="bars">`, col.Title, col.Meaning)
	width := func(percent float64) string { return fmt.Sprintf("%.1f%%", percent) }
	for _, b := range col.Bars {
		p.add(`<span>%s</span>
<svg class="%s" aria-hidden="true"><rect class="track" width="100%%" height="12" rx="3"/><rect width="%s" height="12" rx="3" fill="currentColor"/>`,
			b.Strategy, p.colour(b.Strategy), width(b.Length))
		if b.Margin != "" {
			p.add(`<line x1="%s" x2="%s" y1="6" y2="6"/>`, width(b.Low), width(b.High))
		}
		p.add(`</svg><span class="value">%s</span>`, b.Text)
	}
	p.add(`</div></figure>`)
}

// colour is a class of the style sheet.
func (c Comparison) colour(strategy string) string {
	return "c" + strconv.Itoa(slices.IndexFunc(byStrategy(c.Results), func(rs runs) bool { return rs[0].Strategy == strategy })%colours)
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
