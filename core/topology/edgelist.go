package topology

import (
	"encoding/csv"
	"regexp"
	"slices"
	"strings"
)

const (
	// separators is in order of precedence: a file of tabs may have commas in names.
	separators = "\t;,"
	maxRow     = 64 << 10
	// maxTitle is how many rows may stand above a header.
	maxTitle = 5
)

var (
	sourceHeading = regexp.MustCompile(`^(source|src|from|start|origin|left)(node)?(id|name)?$|^(node|site|host|router|peer|vertex|end|endpoint|id)[1a]$`)
	targetHeading = regexp.MustCompile(`^(target|tgt|dst|dest|destination|to|end|right)(node)?(id|name)?$|^(node|site|host|router|peer|vertex|end|endpoint|id)[2b]$`)
	headingNoise  = strings.NewReplacer(" ", "", "_", "", "-", "", ".", "")
	number        = regexp.MustCompile(`^[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?$`)
	quotedText    = regexp.MustCompile(`"[^"]*"`)
)

// row is a line of an edge list that is neither blank nor a comment.
type row struct {
	line   int
	fields []string
	// spaced is set if nothing but spaces parts the fields.
	spaced bool
}

func (r row) field(i int) string {
	if i < 0 || i >= len(r.fields) {
		return ""
	}
	return r.fields[i]
}

// columns says which field of a row is which. roundTrip is -1 if there is none.
type columns struct {
	source, target, roundTrip int
	// named is how many columns the header has, or 0 without one.
	named int
}

// readEdgeList reads a link a line: two node names, then anything else.
func readEdgeList(text string, b *builder) error {
	if err := requireUTF8(text); err != nil {
		return err
	}
	rows, err := splitRows(text)
	if err != nil {
		return err
	}
	b.implicit = true
	c, rows := findHeader(rows)
	// In a file of separators, a row without one may be a single name of two words.
	separated := slices.ContainsFunc(rows, func(r row) bool {
		return !r.spaced && strings.Contains(r.field(c.source)+r.field(c.target), " ")
	})
	for _, r := range rows {
		e := entry{line: r.line, source: r.field(c.source), target: r.field(c.target)}
		if e.source == "" || e.target == "" || r.spaced && separated {
			return errorAt(r.line, "a link needs two nodes, but this row has only %s; a comment starts with #", quote(strings.Join(r.fields, " ")))
		}
		if extra := r.field(max(c.named, 2)); r.spaced && extra != "" && !number.MatchString(extra) {
			return errorAt(r.line, "cannot tell which two nodes %s joins; part names that hold spaces with a comma", quote(strings.Join(r.fields, " ")))
		}
		e.roundTrip = r.field(c.roundTrip)
		if whole, fraction, found := strings.Cut(e.roundTrip, ","); found && len(fraction) != 3 {
			e.roundTrip = whole + "." + fraction // a decimal comma, since it cannot mark thousands
		}
		if err := b.addLink(e); err != nil {
			return err
		}
	}
	return nil
}

func splitRows(text string) ([]row, error) {
	var rows []row
	line := 0
	for content := range strings.Lines(text) {
		line++
		if len(content) > maxRow {
			return nil, errorAt(line, "this row is longer than the limit of %d KiB", maxRow>>10)
		}
		content = withoutRemarks(content)
		if strings.Trim(content, separators+`" `) == "" || len(rows) == 0 && strings.HasPrefix(content, "sep=") {
			continue
		}
		if len(rows) > maxLinks+maxTitle {
			return nil, errorAt(line, "more than the limit of %d links", maxLinks)
		}
		r, err := splitRow(content, line)
		if err != nil {
			return nil, err
		}
		rows = append(rows, r)
	}
	return rows, nil
}

// withoutRemarks drops a comment, and the {attributes} that NetworkX writes.
func withoutRemarks(content string) string {
	trimmed := strings.TrimSpace(content)
	if trimmed == "" || trimmed[0] == '#' || trimmed[0] == '%' || strings.HasPrefix(trimmed, "//") {
		return ""
	}
	quoted := false
	for i, c := range trimmed {
		quoted = quoted != (c == '"')
		if quoted || i == 0 || !strings.ContainsRune(separators+" ", rune(trimmed[i-1])) {
			continue
		}
		// "rack #2,rack #3" holds no comment.
		comment := c == '#' && (!strings.ContainsAny(trimmed, separators) || !startsWithDigit(trimmed[i+1:]))
		if comment || c == '{' && strings.HasSuffix(trimmed, "}") {
			return strings.TrimSpace(trimmed[:i])
		}
	}
	return trimmed
}

func startsWithDigit(text string) bool { return text != "" && text[0] >= '0' && text[0] <= '9' }

func splitRow(content string, line int) (row, error) {
	hasQuotes := strings.Contains(content, `"`)
	bare := content
	if hasQuotes {
		bare = quotedText.ReplaceAllString(content, "_")
	}
	separator := ' '
	for _, s := range separators {
		if strings.ContainsRune(bare, s) {
			separator = s
			break
		}
	}
	r := row{line: line, spaced: separator == ' '}
	switch {
	case hasQuotes:
		reader := csv.NewReader(strings.NewReader(content))
		reader.Comma, reader.TrimLeadingSpace = separator, separator != '\t'
		var err error
		if r.fields, err = reader.Read(); err != nil {
			return r, errorAt(line, `the quotes in %s do not enclose a whole name; write a quote within one as ""`, quote(content))
		}
	case r.spaced:
		r.fields = strings.Fields(content)
	default:
		r.fields = strings.Split(content, string(separator))
	}
	for i, field := range r.fields {
		r.fields[i] = strings.TrimSpace(field)
	}
	return r, nil
}

// findHeader returns the columns, and the rows that are links.
func findHeader(rows []row) (columns, []row) {
	for i, r := range rows[:min(len(rows), maxTitle+1)] {
		c := r.headings()
		if c.source >= 0 && c.target >= 0 && !namesNode(r, c, rows[i+1:]) && allTitles(rows[:i], r) {
			return c, rows[i+1:]
		}
	}
	c := columns{source: 0, target: 1, roundTrip: -1}
	if len(rows) > 1 && wordsOverNumbers(rows) && !namesNode(rows[0], c, rows[1:]) {
		c.roundTrip, c.named = rows[0].headings().roundTrip, len(rows[0].fields)
		return c, rows[1:]
	}
	return c, rows
}

// headings reads a row as a header. A column that it lacks is -1.
func (r row) headings() columns {
	names := make([]string, len(r.fields))
	for i, field := range r.fields {
		names[i] = headingNoise.Replace(strings.ToLower(field))
	}
	return columns{
		source:    slices.IndexFunc(names, sourceHeading.MatchString),
		target:    slices.IndexFunc(names, targetHeading.MatchString),
		roundTrip: slices.IndexFunc(names, func(name string) bool { return name == "rttms" || name == "rtt(ms)" }),
		named:     len(names),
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
