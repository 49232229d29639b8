package topology

import (
	"encoding/json"
	"errors"
	"io"
	"strconv"
	"strings"
)

// jsonReader walks JSON a token at a time, so that it knows its line and keeps
// nothing that is of no use.
type jsonReader struct {
	window  window
	decoder *json.Decoder
	builder *builder
	// line is the line of offset, which is where the last token ended.
	line, offset int
	depth        int
}

// memberVisitor gets the first token of a member's value, and must read the rest.
type memberVisitor func(name string, value json.Token) error

// readJSON goes through the text twice: for the members that tell its format,
// which may come last, and then for the graph.
func readJSON(text string, b *builder) error {
	if err := requireUTF8(text); err != nil {
		return err
	}
	var o jsonOutline
	p := &jsonReader{builder: b}
	if err := p.document(text, func(name string, value json.Token) error { return o.member(p, name, value) }); err != nil {
		return err
	}
	switch {
	case o.links && (o.nodes || !o.topology): // OLSR's "links" are only those of one node
		return (&nodeLink{jsonReader: p, etx: o.etx}).read(text)
	case o.vis:
		return p.documentList(text, "vis", p.batadvNode)
	case o.topology:
		return p.documentList(text, "topology", p.olsrLink)
	}
	return unknownFormat(1, `this JSON has no list of "links", "edges", "vis" or "topology"`)
}

// jsonOutline is what the outermost object has.
type jsonOutline struct{ links, vis, topology, etx, nodes bool }

func (o *jsonOutline) member(p *jsonReader, name string, value json.Token) error {
	isList := value == json.Delim('[')
	switch name {
	case "type":
		if kind := scalar(value); !strings.EqualFold(kind, "NetworkGraph") {
			return errorAt(p.line, "the type is %s; a topology is a NetJSON NetworkGraph", quote(kind))
		}
		o.links, o.nodes = true, true
	case "nodes":
		if o.nodes = true; !isList && value != nil {
			return errorAt(p.line, "nodes must be a list in [ ]")
		}
	case "links", "edges":
		o.links = true
	case "vis":
		o.vis = isList
	case "topology":
		o.topology = isList
	case "metric":
		o.etx = strings.HasPrefix(strings.ToLower(scalar(value)), "etx")
	}
	return p.skip(value)
}

// document reads the text from its start.
func (p *jsonReader) document(text string, visit memberVisitor) error {
	*p = jsonReader{window: window{text: text}, builder: p.builder, line: 1}
	p.decoder = json.NewDecoder(&p.window)
	p.decoder.UseNumber()
	first, err := p.token()
	if err != nil {
		return err
	}
	if err := p.object(first, "a NetJSON NetworkGraph", visit); err != nil {
		return err
	}
	if rest := strings.TrimLeft(text[p.offset:], " \t\n"); rest != "" {
		return errorAt(lineAt(text, len(text)-len(rest)), "more follows the end of the graph; keep one in a file")
	}
	return nil
}

// documentList reads the items of one member of the outermost object.
func (p *jsonReader) documentList(text, list string, visit func(item json.Token) error) error {
	return p.document(text, func(name string, value json.Token) error {
		if name == list {
			return p.array(value, name, visit)
		}
		return p.skip(value)
	})
}

// scalar spells a string, a number or a truth value, and is empty for anything else.
func scalar(token json.Token) string {
	switch t := token.(type) {
	case string:
		return t
	case json.Number:
		return t.String()
	case bool:
		return strconv.FormatBool(t)
	}
	return ""
}

// scalars reads a list of at most limit of them.
func (p *jsonReader) scalars(first json.Token, what string, limit int) (list []string, err error) {
	err = p.array(first, what, func(item json.Token) error {
		if len(list) == limit {
			return tooMany(p.line, limit, "items in "+what)
		}
		list = append(list, scalar(item))
		return p.skip(item)
	})
	return list, err
}

// fields reads an object into the strings that bear its members' names.
func (p *jsonReader) fields(first json.Token, what string, into map[string]*string) error {
	return p.object(first, what, func(name string, value json.Token) error {
		if field := into[name]; field != nil {
			*field = scalar(value)
		}
		return p.skip(value)
	})
}

// object reads the object that starts with first.
func (p *jsonReader) object(first json.Token, what string, visit memberVisitor) error {
	if first != json.Delim('{') {
		return errorAt(p.line, "%s must be an object in { }", what)
	}
	for {
		name, err := p.token()
		if err != nil || name == json.Delim('}') {
			return err
		}
		value, err := p.token()
		if err != nil {
			return err
		}
		if err := visit(scalar(name), value); err != nil {
			return err
		}
	}
}

// array is like object. Null counts as an empty list.
func (p *jsonReader) array(first json.Token, what string, visit func(item json.Token) error) error {
	if first == nil {
		return nil
	}
	if first != json.Delim('[') {
		return errorAt(p.line, "%s must be a list in [ ]", what)
	}
	for {
		item, err := p.token()
		if err != nil || item == json.Delim(']') {
			return err
		}
		if err := visit(item); err != nil {
			return err
		}
	}
}

// skip reads the rest of the value that starts with first.
func (p *jsonReader) skip(first json.Token) error {
	if _, nested := first.(json.Delim); !nested {
		return nil
	}
	for outside := p.depth - 1; p.depth > outside; {
		if _, err := p.token(); err != nil {
			return err
		}
	}
	return nil
}

func (p *jsonReader) token() (json.Token, error) {
	p.window.allow(p.offset, maxValue)
	token, err := p.decoder.Token()
	end := int(p.decoder.InputOffset())
	p.line += strings.Count(p.window.text[p.offset:end], "\n")
	p.offset = end
	switch {
	case errors.Is(err, errWindow):
		return nil, tooLong(p.line, "value", maxValue)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errorAt(lineAt(p.window.text, len(strings.TrimRight(p.window.text, " \t\n"))), "the JSON ends too soon; is the file cut short?")
	case err != nil:
		return nil, errorAt(p.line, "broken JSON: %v", err)
	case token == json.Delim('{'), token == json.Delim('['):
		if p.depth++; p.depth > maxDepth {
			return nil, tooDeep(p.line)
		}
	case token == json.Delim('}'), token == json.Delim(']'):
		p.depth--
	}
	return token, nil
}
