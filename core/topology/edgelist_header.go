package topology

import (
	"regexp"
	"slices"
	"strings"
)

// maxTitle is how many rows may stand above a header.
const maxTitle = 5

var (
	sourceHeading = regexp.MustCompile(`^(source|src|from|start|origin|left|local|node)(node)?(id|name)?$|^(node|site|host|router|peer|vertex|end|endpoint|id)[1a]$`)
	targetHeading = regexp.MustCompile(`^(target|tgt|dst|dest|destination|to|end|right|remote|peer|neighbou?r)(node)?(id|name)?$|^(node|site|host|router|peer|vertex|end|endpoint|id)[2b]$`)
	headingNoise  = strings.NewReplacer(" ", "", "_", "", "-", "", ".", "", "(", "", ")", "", "%", "percent")
)

// columns says which field of a row is which.
type columns struct {
	source, target int
	figures        map[attribute]int
	// certain is set if a header names the source and the target.
	certain bool
	// named is how many columns the header has, or 0 without one.
	named int
}

// findHeader returns the columns, and the rows that are links.
func findHeader(rows []row) (columns, []row, error) {
	for i, r := range rows[:min(len(rows), maxTitle+1)] {
		c := r.headings()
		if c.source >= 0 && c.target >= 0 && !namesNode(r, c, rows[i+1:]) && allTitles(rows[:i], r) {
			c.certain = true
			return c, rows[i+1:], nil
		}
		if _, timed := c.figures[attrRoundTrip]; timed && c.named == 2 {
			return c, nil, errorAt(r.line, "the header %s lacks a source or a target column", quote(r.text))
		}
	}
	c := columns{source: 0, target: 1}
	if len(rows) > 1 && wordsOverNumbers(rows) && !namesNode(rows[0], c, rows[1:]) {
		c.figures, c.named = rows[0].headings().figures, len(rows[0].fields)
		return c, rows[1:], nil
	}
	return c, rows, nil
}

// headings reads a row as a header. A source or target that it lacks is -1.
func (r row) headings() columns {
	names := make([]string, len(r.fields))
	for i, field := range r.fields {
		names[i] = headingNoise.Replace(strings.ToLower(field))
	}
	figures := map[attribute]int{}
	for name, which := range attributeNames {
		if column := slices.Index(names, headingNoise.Replace(name)); column >= 0 && which >= attrRoundTrip {
			figures[which] = max(figures[which], column)
		}
	}
	return columns{
		figures: figures,
		source:  slices.IndexFunc(names, sourceHeading.MatchString),
		target:  slices.IndexFunc(names, targetHeading.MatchString),
		named:   len(names),
	}
}

// namesNode reports whether a would-be header is a link after all: "node1" and
// "node2" are as good names for nodes as for columns.
func namesNode(header row, c columns, rest []row) bool {
	ends := []string{header.field(c.source), header.field(c.target)}
	return len(rest) == 0 && startsWithDigit(ends[0][len(ends[0])-1:]) || slices.ContainsFunc(rest, func(r row) bool {
		return slices.Contains(ends, r.field(c.source)) || slices.Contains(ends, r.field(c.target))
	})
}

// allTitles reports whether the rows above a header can be dropped, because
// none of them has the form of a link.
func allTitles(above []row, header row) bool {
	return !slices.ContainsFunc(above, func(r row) bool { return r.spaced == header.spaced && r.field(1) != "" })
}

// wordsOverNumbers reports whether the first row has a word where all the
// others have numbers, which makes it a header whatever it says.
func wordsOverNumbers(rows []row) bool {
	heads := func(column int) bool {
		first := rows[0].field(column)
		return first != "" && !number.MatchString(first) &&
			!slices.ContainsFunc(rows[1:], func(r row) bool { return !number.MatchString(r.field(column)) })
	}
	return heads(0) && heads(1) || heads(2)
}
