package topology

import (
	"encoding/csv"
	"errors"
	"maps"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

const (
	// separators is in order of precedence: a file of tabs may have commas in names.
	separators = "\t;,"
	maxCells   = 1 << 23
)

var (
	number = regexp.MustCompile(`^[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?$`)
	// decimalComma matches "a b 1,5", whose comma parts nothing.
	decimalComma  = regexp.MustCompile(`^[^\s,]+ +[^\s,]+ +\d+,\d+$`)
	quotedText    = regexp.MustCompile(`"[^"]*"`)
	commaFigure   = regexp.MustCompile(`^(\d+),(\d+)[^\d.,]*$`)
	groupedFigure = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3}\D*$`)
	// dictionaryItem is a key and a value in Python's notation.
	dictionaryItem = regexp.MustCompile(`['"](\w+)['"]:\s*('[^']*'|"[^"]*"|[^,}]*)`)
	// cellError starts a cell whose formula has failed. It is no comment.
	cellError = regexp.MustCompile(`^#(N/A|REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!)`)
)

// row is a line of an edge list that is neither blank nor a comment.
type row struct {
	line   int
	text   string
	fields []string
	// dictionary is the {attributes} that NetworkX writes after a link.
	dictionary string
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
	rows, err := splitRows(text)
	if err != nil {
		return err
	}
	b.implicit = true
	c, links, err := findHeader(rows)
	if err != nil {
		return err
	}
	if err := checkPoints(links, c); err != nil {
		return err
	}
	b.links = make([]namedLink, 0, len(links))
	uses := map[string]int{}
	for _, r := range links {
		uses[r.field(c.source)]++
		uses[r.field(c.target)]++
		if len(uses) > maxNodes {
			return tooMany(r.line, maxNodes, "nodes")
		}
	}
	for _, r := range links {
		e, err := r.link(c, uses)
		if at, ok := errors.AsType[*lineError](err); ok && !c.certain {
			return unknownFormat(at.line, "%s", at.message)
		}
		if err == nil {
			err = b.addLink(e)
		}
		if err != nil {
			return err
		}
	}
	if c.certain || len(links) == 0 {
		return nil
	}
	var header *row
	if c.named > 0 {
		header = &rows[0]
	}
	b.review = func(g *Graph) error { return doubtGraph(g, header, links, b) }
	return doubtRows(links)
}

// link reads a row. Uses counts the rows that each name is in.
func (r row) link(c columns, uses map[string]int) (entry, error) {
	e := entry{line: r.line, source: r.field(c.source), target: r.field(c.target)}
	// Two words that no other row knows are a title, or one name.
	stray := r.odd && uses[e.source] == 1 && uses[e.target] == 1
	if e.source == "" || e.target == "" || stray || cellError.MatchString(e.source) || cellError.MatchString(e.target) {
		return e, errorAt(r.line, "%s does not name two nodes; a comment starts with #", quote(r.text))
	}
	if extra := r.field(max(c.named, 2)); r.spaced && extra != "" && !number.MatchString(extra) {
		return e, errorAt(r.line, "cannot tell which two nodes %s joins; part names that hold spaces with a comma", quote(r.text))
	}
	for which, column := range c.figures {
		e.values[which] = withDecimalPoint(r.field(column))
	}
	for _, item := range dictionaryItem.FindAllStringSubmatch(r.dictionary, -1) {
		e.values.set(item[1], strings.Trim(item[2], `'"`))
	}
	return e, nil
}

// checkPoints refuses "1.600" in a file that has decimal commas.
func checkPoints(rows []row, c columns) error {
	var commas bool
	var doubt error
	for _, which := range slices.Sorted(maps.Keys(c.figures)) {
		for _, r := range rows {
			figure := r.field(c.figures[which])
			commas = commas || withDecimalPoint(figure) != figure
			if doubt == nil && groupedFigure.MatchString(figure) {
				doubt = errorAt(r.line, "the point in %s may mark thousands, since other figures have a decimal comma; leave it out, or write a comma", quote(figure))
			}
		}
	}
	if commas {
		return doubt
	}
	return nil
}

// withDecimalPoint replaces a comma that cannot mark thousands.
func withDecimalPoint(figure string) string {
	parts := commaFigure.FindStringSubmatch(figure)
	if parts == nil || len(parts[2]) == 3 && parts[1] != "0" {
		return figure
	}
	return strings.Replace(figure, ",", ".", 1)
}

func splitRows(text string) ([]row, error) {
	rows := make([]row, 0, min(strings.Count(text, "\n"), maxLinks)+1)
	votes := map[rune]int{}
	err := eachLine(text, func(line int, content string) error {
		content, dictionary := withoutRemarks(norm.NFC.String(content))
		if strings.Trim(content, separators+`" `) == "" || len(rows) == 0 && strings.HasPrefix(content, "sep=") {
			return nil
		}
		if len(rows) > maxLinks+maxTitle {
			return tooMany(line, maxLinks, "links")
		}
		rows = append(rows, row{line: line, text: content, dictionary: dictionary})
		votes[separatorOf(content, ' ')]++
		return nil
	})
	if err != nil {
		return nil, err
	}
	usual := slices.MaxFunc([]rune(separators+" "), func(a, b rune) int { return votes[a] - votes[b] })
	cells := 0
	for i := range rows {
		if err := rows[i].split(usual); err != nil {
			return nil, err
		}
		if cells += len(rows[i].fields); cells > maxCells {
			return nil, tooMany(rows[i].line, maxCells, "cells")
		}
	}
	return rows, nil
}

// withoutRemarks drops a comment, and splits off a dictionary.
func withoutRemarks(content string) (fields, dictionary string) {
	trimmed := strings.TrimSpace(content)
	if trimmed == "" || trimmed[0] == '#' || trimmed[0] == '%' || strings.HasPrefix(trimmed, "//") {
		return "", ""
	}
	quoted, separated := false, strings.ContainsAny(trimmed, separators)
	for i, c := range trimmed {
		quoted = quoted != (c == '"')
		if quoted || i == 0 || !strings.ContainsRune(separators+" ", rune(trimmed[i-1])) {
			continue
		}
		// "rack #2,rack #3" holds no comment.
		comment := c == '#' && (!separated || !startsWithDigit(trimmed[i+1:]) && !cellError.MatchString(trimmed[i:]))
		if comment {
			return strings.TrimSpace(trimmed[:i]), ""
		}
		if c == '{' && strings.HasSuffix(trimmed, "}") {
			return strings.TrimSpace(trimmed[:i]), trimmed[i:]
		}
	}
	return trimmed, ""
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
