package topology

import (
	"html"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// gml reads the Graph Modelling Language: lists of keys and values, where a
// value is a number, a quoted string or another list in brackets.
type gml struct {
	cursor
	depth   int
	builder *builder
	graphs  int
}

// gmlPair is a key and its value. The value of a list is still to be read.
type gmlPair struct {
	key, value     string
	isList, quoted bool
	line           int
}

func readGML(text string, b *builder) error {
	if !utf8.ValidString(text) {
		// The format is defined in Latin-1, in which every byte has a meaning.
		text, _ = charmap.ISO8859_1.NewDecoder().String(text)
	}
	b.aliasOf = plainInteger
	p := &gml{cursor: cursor{rest: text, line: 1}, builder: b}
	if err := p.pairs(0, p.topPair); err != nil {
		return err
	}
	if p.graphs == 0 {
		return errorAt(1, "this is not GML: it has no graph [ ... ]")
	}
	return nil
}

func (p *gml) topPair(pair gmlPair) error {
	if pair.key != "graph" || !pair.isList {
		return p.skip(pair)
	}
	if p.graphs++; p.graphs > 1 {
		return errorAt(pair.line, "a second graph starts here; keep one in a file")
	}
	return p.pairs(pair.line, p.graphPair)
}

func (p *gml) graphPair(item gmlPair) error {
	if !item.isList || item.key != "node" && item.key != "edge" {
		return p.skip(item)
	}
	e, isNumber := entry{line: item.line}, false
	err := p.pairs(item.line, func(pair gmlPair) error {
		switch pair.key {
		case "id":
			e.id, isNumber = pair.value, !pair.quoted
		case "pos": // NetworkX repeats a key for each item of a list
			if len(e.values[attrPosition]) <= maxName {
				e.values[attrPosition] += " " + pair.value
			}
		case "source":
			e.source = pair.value
		case "target":
			e.target = pair.value
		default:
			e.values.set(pair.key, pair.value)
		}
		return p.skip(pair)
	})
	switch {
	case err != nil:
		return err
	case item.key == "edge":
		return p.builder.addLink(e)
	case !isNumber:
		return p.builder.addNode(e)
	}
	plain := plainInteger(e.id)
	if _, repeated := p.builder.aliases[plain]; repeated {
		return declaredTwice(e)
	}
	return p.builder.addNode(e, plain)
}

var integer = regexp.MustCompile(`^(?:\+|(-))?0*(\d+)(?:\.0*)?$`)

// plainInteger gives 01, +1 and 1.0 the same spelling, and leaves other text as it is.
func plainInteger(text string) string { return integer.ReplaceAllString(text, "$1$2") }

// skip passes over a pair's list, if it has one.
func (p *gml) skip(pair gmlPair) error {
	if !pair.isList {
		return nil
	}
	return p.pairs(pair.line, p.skip)
}

// pairs reads to the end of the list that opened on a line, or with line 0 to
// the end of the file. Visit must read or skip each inner list.
func (p *gml) pairs(opened int, visit func(gmlPair) error) error {
	if p.depth > maxDepth {
		return tooDeep(opened)
	}
	p.depth++
	defer func() { p.depth-- }()
	for {
		key, line, err := p.token()
		first, _ := utf8.DecodeRuneInString(key)
		switch {
		case err != nil:
			return err
		case key == "" && opened == 0, key == "]" && opened > 0:
			return nil
		case key == "":
			return errorAt(opened, "the [ on this line is never closed; is the file cut short?")
		case !unicode.IsLetter(first) && first != '_':
			return errorAt(line, "expected a key, found %s", quote(key))
		}
		value, _, err := p.token()
		if err != nil {
			return err
		}
		if value == "" || value == "]" {
			return errorAt(line, "%s has no value", quote(key))
		}
		pair := gmlPair{key: strings.ToLower(key), isList: value == "[", quoted: value[0] == '"', line: line}
		if !pair.isList {
			pair.value = html.UnescapeString(strings.Trim(value, `"`))
		}
		if err := visit(pair); err != nil {
			return err
		}
	}
}

// token returns a bracket, a word or a string with its quotes, or "" at the end.
func (p *gml) token() (token string, line int, err error) {
	for {
		p.skipSpace()
		if !strings.HasPrefix(p.rest, "#") {
			break
		}
		p.skipLine()
	}
	line = p.line
	length := strings.IndexFunc(p.rest, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`[]"`, r) })
	switch {
	case length < 0:
		length = len(p.rest)
	case p.rest[0] == '"':
		inside, _, closed := strings.Cut(p.rest[1:], `"`)
		if !closed {
			return "", line, errorAt(line, "the string that starts on this line is never closed")
		}
		length = len(inside) + 2
	case length == 0:
		length = 1
	}
	if length > maxValue {
		return "", line, tooLong(line, "value", maxValue)
	}
	return p.advance(length), line, nil
}
