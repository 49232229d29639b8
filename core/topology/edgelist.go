package topology

import (
	"encoding/csv"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

const (
	// separators is in order of precedence: a file of tabs may have commas in names.
	separators = "\t;,"
	maxRow     = 64 << 10
)

var (
	number = regexp.MustCompile(`^[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?$`)
	// decimalComma matches "a b 1,5", whose comma parts nothing.
	decimalComma = regexp.MustCompile(`^[^\s,]+ +[^\s,]+ +\d+,\d+$`)
	quotedText   = regexp.MustCompile(`"[^"]*"`)
	// cellError starts a cell whose formula has failed. It is no comment.
	cellError = regexp.MustCompile(`^#(N/A|REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!)`)
)

// row is a line of an edge list that is neither blank nor a comment.
type row struct {
	line   int
	text   string
	fields []string
	// spaced is set if nothing but spaces parts the fields, and odd if most
	// other rows have a separator.
	spaced, odd bool
}

func (r row) field(i int) string {
	if i < 0 || i >= len(r.fields) {
		return ""
	}
	return r.fields[i]
}

// readEdgeList reads a link a line: two node names, then anything else.
func readEdgeList(text string, b *builder) error {
	if err := requireUTF8(text); err != nil {
		return err
	}
	rows, err := splitRows(norm.NFC.String(text))
	if err != nil {
		return err
	}
	b.implicit = true
	c, rows, err := findHeader(rows)
	if err != nil {
		return err
	}
	uses := map[string]int{}
	for _, r := range rows {
		uses[r.field(c.source)]++
		uses[r.field(c.target)]++
	}
	for _, r := range rows {
		e := entry{line: r.line, source: r.field(c.source), target: r.field(c.target)}
		// Two words that no other row knows are a title, or one name.
		stray := r.odd && uses[e.source] == 1 && uses[e.target] == 1
		if e.source == "" || e.target == "" || stray || cellError.MatchString(e.source) || cellError.MatchString(e.target) {
			return errorAt(r.line, "%s does not name two nodes; a comment starts with #", quote(r.text))
		}
		if extra := r.field(max(c.named, 2)); r.spaced && extra != "" && !number.MatchString(extra) {
			return errorAt(r.line, "cannot tell which two nodes %s joins; part names that hold spaces with a comma", quote(r.text))
		}
		for name, column := range c.figures {
			e.set(name, r.field(column))
		}
		e.roundTrip = r.field(c.roundTrip)
		if whole, fraction, found := strings.Cut(e.roundTrip, ","); found && len(fraction) != 3 && number.MatchString(e.roundTrip) {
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
	votes := map[rune]int{}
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
		rows = append(rows, row{line: line, text: content})
		votes[separatorOf(content, ' ')]++
	}
	usual := slices.MaxFunc([]rune(separators+" "), func(a, b rune) int { return votes[a] - votes[b] })
	for i := range rows {
		if err := rows[i].split(usual); err != nil {
			return nil, err
		}
	}
	return rows, nil
}

// withoutRemarks drops a comment, and the {attributes} that NetworkX writes.
func withoutRemarks(content string) string {
	trimmed := strings.TrimSpace(content)
	if trimmed == "" || trimmed[0] == '#' || trimmed[0] == '%' || strings.HasPrefix(trimmed, "//") {
		return ""
	}
	quoted, separated := false, strings.ContainsAny(trimmed, separators)
	for i, c := range trimmed {
		quoted = quoted != (c == '"')
		if quoted || i == 0 || !strings.ContainsRune(separators+" ", rune(trimmed[i-1])) {
			continue
		}
		// "rack #2,rack #3" holds no comment.
		comment := c == '#' && (!separated || !startsWithDigit(trimmed[i+1:]) && !cellError.MatchString(trimmed[i:]))
		if comment || c == '{' && strings.HasSuffix(trimmed, "}") {
			return strings.TrimSpace(trimmed[:i])
		}
	}
	return trimmed
}

func startsWithDigit(text string) bool { return text != "" && text[0] >= '0' && text[0] <= '9' }

// separatorOf returns what parts a row's fields: the file's usual separator if
// the row has it, or else another, or else a space.
func separatorOf(content string, usual rune) rune {
	if strings.Contains(content, `"`) {
		content = quotedText.ReplaceAllString(content, "_")
	}
	if usual != ' ' && strings.ContainsRune(content, usual) {
		return usual
	}
	for _, s := range separators {
		if strings.ContainsRune(content, s) && (s != ',' || !decimalComma.MatchString(content)) {
			return s
		}
	}
	return ' '
}

func (r *row) split(usual rune) error {
	separator := separatorOf(r.text, usual)
	r.spaced = separator == ' '
	r.odd = r.spaced && usual != ' '
	switch {
	case strings.Contains(r.text, `"`):
		reader := csv.NewReader(strings.NewReader(r.text))
		reader.Comma, reader.TrimLeadingSpace = separator, separator != '\t'
		var err error
		if r.fields, err = reader.Read(); err != nil {
			return errorAt(r.line, `the quotes in %s do not enclose a whole name; write a quote within one as ""`, quote(r.text))
		}
	case r.spaced:
		r.fields = strings.Fields(r.text)
	default:
		r.fields = strings.Split(r.text, string(separator))
	}
	for i, field := range r.fields {
		r.fields[i] = strings.TrimSpace(field)
	}
	return nil
}
