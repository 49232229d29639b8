package report

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/plait-mesh/plait/core/sim"
)

const (
	lineWidth  = 96
	stripWidth = 60
)

// WriteText writes what the strategies are, a table for each scenario, any paths, what
// the figures mean, and the verdict.
func (c Comparison) WriteText(w io.Writer) error {
	out := bufio.NewWriter(w)
	if caveat := c.caveat(); caveat != "" {
		wrap(out, "", "", caveat)
	}
	fmt.Fprintf(out, "%s: %s\n", printable(c.Name), c.setup())
	writeTerms(out, c.introductions())
	for _, results := range c.byScenario() {
		fmt.Fprintf(out, "\nScenario: %s (%s)\n", results[0].Scenario, story(results))
		writeTable(out, results)
		for _, remark := range remarks(results) {
			wrap(out, "  ", "    ", remark)
		}
		if t := c.timeline(results); t != nil {
			t.write(out)
		}
	}
	for _, r := range c.Results {
		c.writePaths(out, r)
	}
	writeTerms(out, c.glossary())
	v := c.Verdict()
	fmt.Fprintln(out)
	wrap(out, "", "", v.Summary)
	for _, d := range v.DecidedBy {
		wrap(out, "  ", "    ", d.Text)
	}
	for _, other := range v.Others {
		wrap(out, "  - ", "    ", other)
	}
	if v.Advice != "" {
		wrap(out, "", "", v.Advice)
	}
	return out.Flush()
}

func writeTerms(out io.Writer, terms []term) {
	var words []string
	for _, t := range terms {
		words = append(words, t.Word)
	}
	width := widest(words)
	for i, t := range terms {
		if i == 0 {
			fmt.Fprintln(out)
		}
		wrap(out, fmt.Sprintf("  %-*s  ", width, t.Word), strings.Repeat(" ", width+4), t.Meaning)
	}
}

// writeTable sets names left and figures right. With several seeds, each strategy has
// a second row, of margins.
func writeTable(out io.Writer, results []sim.Result) {
	strategies, rows := byStrategy(results), []string{"STRATEGY"}
	margins := len(strategies[0]) > 1
	for _, rs := range strategies {
		if rows = append(rows, rs[0].Strategy); margins {
			rows = append(rows, "")
		}
	}
	width := widest(rows)
	for i, name := range rows {
		rows[i] = fmt.Sprintf("%-*s", width, name)
	}
	for _, f := range figuresOf(results[0].Scenario) {
		column := []string{strings.ToUpper(f.heading)}
		for _, rs := range strategies {
			estimate := rs.estimate(f.value)
			if column = append(column, f.format(estimate.Mean)); margins {
				column = append(column, plusOrMinus(estimate, f.format))
			}
		}
		for i, cell := range column {
			rows[i] += fmt.Sprintf("  %*s", widest(column), cell)
		}
	}
	for _, row := range rows {
		if row = strings.TrimRight(row, " "); row != "" {
			fmt.Fprintln(out, row)
		}
	}
}

// plusOrMinus is empty if all seeds agree.
func plusOrMinus(i interval, format func(float64) string) string {
	if i.margin() < 1e-9 {
		return ""
	}
	return "±" + format(i.margin())
}

func widest(cells []string) (width int) {
	for _, cell := range cells {
		width = max(width, utf8.RuneCountInString(cell))
	}
	return width
}

func (t *timeline) write(out io.Writer) {
	fmt.Fprintf(out, "\nPings answered over %v, by when they left: █ is all, a lower bar fewer, and · none.\n"+
		"Events are marked ^. A node holds pings for up to 5 s for a route, so an outage may lose none.\n", t.Length)
	var names []string
	for _, line := range t.Flows[0].Lines {
		names = append(names, line.Strategy)
	}
	width, spells := widest(names), len(t.Flows[0].Lines[0].shares(stripWidth))
	for _, flow := range t.Flows {
		fmt.Fprintln(out, flow.Title)
		for _, line := range flow.Lines {
			var strip []rune
			for _, share := range line.shares(stripWidth) {
				strip = append(strip, []rune("·▁▂▃▄▅▆▇█")[int(math.Ceil(7*share))+int(share)])
			}
			fmt.Fprintf(out, "  %-*s  %s  %s\n", width, line.Strategy, string(strip), line.Summary())
		}
	}
	marks := []byte(strings.Repeat(" ", spells))
	for _, e := range t.Events {
		marks[min(int(e.At*time.Duration(spells)/t.Length), spells-1)] = '^'
	}
	fmt.Fprintln(out, strings.TrimRight(strings.Repeat(" ", width+4)+string(marks), " "))
	for _, e := range t.Events {
		fmt.Fprintf(out, "  at %v, %s\n", e.At, e.Text)
	}
}

func (c Comparison) writePaths(out io.Writer, r sim.Result) {
	switch {
	case len(r.Paths) == 0:
	case c.seeds() > 1:
		fmt.Fprintf(out, "\nPaths of %s, %s, seed %d:\n", r.Strategy, r.Scenario, r.Seed)
	default:
		fmt.Fprintf(out, "\nPaths of %s, %s:\n", r.Strategy, r.Scenario)
	}
	for _, p := range r.Paths {
		way := "did not arrive"
		if len(p.Hops) > 0 {
			way = printable(strings.Join(p.Hops, " > "))
		}
		fmt.Fprintf(out, "  %s to %s: %s\n", printable(p.From), printable(p.To), way)
	}
}

// wrap writes a paragraph whose first line starts with first, and the others with rest.
func wrap(out io.Writer, first, rest, text string) {
	line := first
	for i, word := range strings.Fields(text) {
		switch {
		case i == 0:
		case utf8.RuneCountInString(line+word) >= lineWidth:
			fmt.Fprintln(out, line)
			line = rest
		default:
			line += " "
		}
		line += word
	}
	fmt.Fprintln(out, line)
}
