package topology

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

// graphML reads the format of graphml.graphdrawing.org. Nested graphs are flattened.
type graphML struct {
	decoder *xml.Decoder
	builder *builder
	// keys gives the attribute name of each <key> id.
	keys     map[string]string
	graphs   int
	open     []element
	sawStart bool
}

// element is an XML element that has not ended yet.
type element struct {
	name string
	// owner is the node or link that it is, or lies within.
	owner *entry
	// attribute is the attribute of owner that its text gives, if any.
	attribute string
	text      []byte
	// added is set once a node has gone to the builder.
	added bool
}

func readGraphML(text string, b *builder) error {
	if err := requireUTF8(text); err != nil {
		return err
	}
	p := graphML{decoder: xml.NewDecoder(strings.NewReader(text)), builder: b, keys: map[string]string{}}
	p.decoder.Entity = xml.HTMLEntity
	p.decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	for {
		line, _ := p.decoder.InputPos()
		token, err := p.decoder.Token()
		if errors.Is(err, io.EOF) {
			if !p.sawStart {
				return errorAt(1, "this is not GraphML: it has no <graphml> element")
			}
			return nil
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return errorAt(syntax.Line, "broken XML: %s", shorten(syntax.Msg, 120))
		}
		if err != nil {
			return errorAt(line, "broken XML: %s", shorten(err.Error(), 120))
		}
		if err := p.take(token, line); err != nil {
			return err
		}
	}
}

func (p *graphML) take(token xml.Token, line int) error {
	switch t := token.(type) {
	case xml.StartElement:
		return p.start(t, line)
	case xml.CharData:
		if n := len(p.open); n > 0 && p.open[n-1].attribute != "" {
			p.open[n-1].text = append(p.open[n-1].text, t...)
		}
	case xml.EndElement:
		e := &p.open[len(p.open)-1]
		p.open = p.open[:len(p.open)-1]
		return p.end(e)
	}
	return nil
}

func (p *graphML) start(t xml.StartElement, line int) error {
	name := t.Name.Local
	if len(p.open) == maxDepth {
		return tooDeep(line)
	}
	if len(p.open) == 0 {
		if name != "graphml" {
			return errorAt(line, "this is not GraphML: it starts with %s, not <graphml>", quote("<"+name+">"))
		}
		p.sawStart = true
		p.open = append(p.open, element{name: name})
		return nil
	}
	parent := &p.open[len(p.open)-1]
	e := element{owner: parent.owner}
	switch parent.name + " " + name {
	case "graphml key":
		id := attribute(t, "id")
		p.keys[id] = attribute(t, "attr.name")
	case "graphml graph":
		if p.graphs++; p.graphs > 1 {
			return errorAt(line, "a second graph starts here; keep one in a file")
		}
		e.name = name
	case "node graph":
		// A group goes before the nodes within it.
		if err := p.end(parent); err != nil {
			return err
		}
		e = element{name: name}
	case "graph node":
		e = element{name: name, owner: &entry{line: line, id: attribute(t, "id")}}
	case "graph edge":
		e = element{name: name, owner: &entry{line: line, source: attribute(t, "source"), target: attribute(t, "target")}}
	case "graph hyperedge":
		return errorAt(line, "a hyperedge joins more than two nodes; replace it with edges")
	case "node data", "edge data":
		key := attribute(t, "key")
		e.attribute = cmp.Or(p.keys[key], key)
	case " NodeLabel": // as yEd writes labels, deep within a node's data
		if e.owner != nil {
			e.attribute = "label"
		}
	}
	p.open = append(p.open, e)
	return nil
}

func (p *graphML) end(e *element) error {
	switch {
	case e.attribute != "":
		e.owner.set(e.attribute, string(e.text))
	case e.name == "node" && !e.added:
		e.added = true
		return p.builder.addNode(*e.owner)
	case e.name == "edge":
		return p.builder.addLink(*e.owner)
	}
	return nil
}

func attribute(t xml.StartElement, name string) string {
	for _, a := range t.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
