package topology

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

// maxKeys is how many <key> elements a file may have.
const maxKeys = 1 << 16

// graphML reads the format of graphml.graphdrawing.org. Nested graphs are flattened.
type graphML struct {
	// nodeDefaults and linkDefaults come from the keys' <default> elements.
	nodeDefaults, linkDefaults attributes
	builder                    *builder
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
	// key and domain are a <key>'s attribute name and "for". Its owner collects its default.
	key, domain string
	// added is set once a node has gone to the builder.
	added bool
}

func readGraphML(text string, b *builder) error {
	if err := requireUTF8(text); err != nil {
		return err
	}
	p, w := graphML{builder: b, keys: map[string]string{}}, &window{text: text}
	decoder := xml.NewDecoder(w)
	decoder.Entity = xml.HTMLEntity
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	for {
		line, _ := decoder.InputPos()
		offset, thing, limit := int(decoder.InputOffset()), "text", maxValue
		if rest := text[offset:]; strings.HasPrefix(rest, "<") && !strings.HasPrefix(rest, "<!") {
			thing, limit = "tag", maxRow
		}
		w.allow(offset, limit)
		token, err := decoder.Token()
		if errors.Is(err, errWindow) || int(decoder.InputOffset())-offset > limit {
			return tooLong(line, thing, limit)
		}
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
			if p.open[n-1].text = append(p.open[n-1].text, t...); len(p.open[n-1].text) > maxValue {
				return tooLong(line, "text", maxValue)
			}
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
		if len(p.keys) == maxKeys {
			return tooMany(line, maxKeys, "keys")
		}
		id := xmlAttribute(t, "id")
		p.keys[id] = cmp.Or(xmlAttribute(t, "attr.name"), id)
		e = element{name: name, owner: &entry{}, domain: xmlAttribute(t, "for"), key: p.keys[id]}
	case "key default":
		e.attribute = parent.key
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
		e = element{name: name, owner: &entry{line: line, id: xmlAttribute(t, "id")}}
	case "graph edge":
		e = element{name: name, owner: &entry{line: line, source: xmlAttribute(t, "source"), target: xmlAttribute(t, "target")}}
	case "graph hyperedge":
		return errorAt(line, "a hyperedge joins more than two nodes; replace it with edges")
	case "node data", "edge data":
		key := xmlAttribute(t, "key")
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
		e.owner.values.set(e.attribute, string(e.text))
	case e.name == "key":
		everywhere := e.domain == "" || e.domain == "all"
		if everywhere || e.domain == "node" {
			p.nodeDefaults.fill(&e.owner.values)
		}
		if everywhere || e.domain == "edge" {
			p.linkDefaults.fill(&e.owner.values)
		}
	case e.name == "node" && !e.added:
		e.added = true
		e.owner.values.fill(&p.nodeDefaults)
		return p.builder.addNode(*e.owner)
	case e.name == "edge":
		e.owner.values.fill(&p.linkDefaults)
		return p.builder.addLink(*e.owner)
	}
	return nil
}

func xmlAttribute(t xml.StartElement, name string) string {
	for _, a := range t.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
