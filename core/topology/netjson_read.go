package topology

import (
	"encoding/json"
	"errors"
	"io"
	"strconv"
	"strings"
)

// netJSON reads a NetworkGraph of netjson.org, and the node-link JSON of
// NetworkX and D3, which differs in little but its missing type.
type netJSON struct {
	text    string
	decoder *json.Decoder
	builder *builder
	// line is the line of offset, which is where the last token ended.
	line, offset int
	depth        int
}

func readNetJSON(text string, b *builder) error {
	if err := requireUTF8(text); err != nil {
		return err
	}
	p := &netJSON{text: text, decoder: json.NewDecoder(strings.NewReader(text)), builder: b, line: 1}
	p.decoder.UseNumber()
	first, err := p.token()
	if err != nil {
		return err
	}
	b.implicit = true
	if err := p.object(first, "a NetJSON NetworkGraph", p.graphMember); err != nil {
		return err
	}
	if rest := strings.TrimLeft(text[p.offset:], " \t\n"); rest != "" {
		return errorAt(lineAt(text, len(text)-len(rest)), "more follows the end of the graph; keep one in a file")
	}
	return nil
}

func (p *netJSON) graphMember(name string, value json.Token) error {
	switch name {
	case "type":
		if kind := scalar(value); !strings.EqualFold(kind, "NetworkGraph") {
			return errorAt(p.line, "the type is %s; a topology is a NetJSON NetworkGraph", quote(kind))
		}
	case "nodes":
		return p.array(value, name, p.node)
	case "links", "edges":
		return p.array(value, name, p.link)
	}
	return p.skip(value)
}

func (p *netJSON) node(first json.Token) error {
	p.builder.implicit = false
	e := entry{line: p.line}
	var aliases []string
	err := p.object(first, "a node", func(name string, value json.Token) error {
		switch name {
		case "id":
			e.id = scalar(value)
		case "local_addresses":
			return p.array(value, name, func(alias json.Token) error {
				aliases = append(aliases, scalar(alias))
				return p.skip(alias)
			})
		}
		return p.attribute(&e, name, value)
	})
	if err != nil {
		return err
	}
	return p.builder.addNode(e, aliases...)
}

func (p *netJSON) link(first json.Token) error {
	e := entry{line: p.line}
	err := p.object(first, "a link", func(name string, value json.Token) error {
		switch name {
		case "source":
			e.source = scalar(value)
		case "target":
			e.target = scalar(value)
		}
		return p.attribute(&e, name, value)
	})
	if err != nil {
		return err
	}
	return p.builder.addLink(e)
}

// attribute takes one member of a node or link, or of its properties or location.
func (p *netJSON) attribute(e *entry, name string, value json.Token) error {
	if value == json.Delim('{') && (name == "properties" || name == "location") {
		return p.object(value, name, func(name string, value json.Token) error { return p.attribute(e, name, value) })
	}
	e.set(name, scalar(value))
	return p.skip(value)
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

// object reads the object that starts with first. Visit gets the first token
// of each value, and must read the rest.
func (p *netJSON) object(first json.Token, what string, visit func(name string, value json.Token) error) error {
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
func (p *netJSON) array(first json.Token, what string, visit func(item json.Token) error) error {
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
func (p *netJSON) skip(first json.Token) error {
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

func (p *netJSON) token() (json.Token, error) {
	token, err := p.decoder.Token()
	end := int(p.decoder.InputOffset())
	p.line += strings.Count(p.text[p.offset:end], "\n")
	p.offset = end
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errorAt(lineAt(p.text, len(strings.TrimRight(p.text, " \t\n"))), "the JSON ends too soon; is the file cut short?")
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
