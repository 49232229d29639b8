package report

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/plait-mesh/plait/core/sim"
)

const lineWidth = 96

// WriteText writes a table for each scenario, any paths, and the verdict.
func (c Comparison) WriteText(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "%s: %s\n", printable(c.Name), c.setup())
	for _, results := range c.byScenario() {
		fmt.Fprintf(out, "\nScenario: %s\n", results[0].Scenario)
		writeTable(out, results)
		for _, remark := range remarks(results) {
			wrap(out, "  ", "    ", remark)
		}
	}
	for _, r := range c.Results {
		writePaths(out, r)
	}
	v := judge(c.Results)
	fmt.Fprintln(out)
	wrap(out, "", "", v.Summary)
	for _, other := range v.Others {
		wrap(out, "  - ", "    ", other)
	}
	if v.Advice != "" {
		wrap(out, "", "", v.Advice)
	}
	return out.Flush()
}

// writeTable sets names left and figures right.
func writeTable(out io.Writer, results []sim.Result) {
	rows := []string{"STRATEGY"}
	for _, r := range results {
		rows = append(rows, r.Strategy)
	}
	width := widest(rows)
	for i, name := range rows {
		rows[i] = fmt.Sprintf("%-*s", width, name)
	}
	for _, f := range figuresOf(results[0].Scenario) {
		column := []string{strings.ToUpper(f.heading)}
		for _, r := range results {
			column = append(column, f.format(f.value(r)))
		}
		for i, cell := range column {
			rows[i] += fmt.Sprintf("  %*s", widest(column), cell)
		}
	}
	fmt.Fprintln(out, strings.Join(rows, "\n"))
}

func widest(cells []string) (width int) {
	for _, cell := range cells {
		width = max(width, len(cell))
	}
	return width
}

func writePaths(out io.Writer, r sim.Result) {
	if len(r.Paths) > 0 {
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
