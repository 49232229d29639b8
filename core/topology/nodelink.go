package topology

import (
	"encoding/json"
	"slices"
	"strings"
)

// maxTuple is how many parts an id or a position may have.
const maxTuple = 64

// nodeLink reads a NetworkGraph of netjson.org, and the formats that differ from it
// in little but names: the node-link JSON of NetworkX and D3, and meshviewer.json.
type nodeLink struct {
	*jsonReader
	// etx is set if that is what the links' costs are.
	etx bool
	// meshviewer is set by a node that has a "node_id" for its id.
	meshviewer bool
}

func (p *nodeLink) read(text string) error {
	b := p.builder
	b.implicit = true
	err := p.document(text, func(name string, value json.Token) error {
		switch name {
		case "nodes":
			return p.array(value, name, p.node)
		case "links", "edges":
			return p.array(value, name, p.link)
		}
		return p.skip(value)
	})
	if p.meshviewer {
		// A map also has links to nodes that are offline, or that asked not to be shown.
		b.links = slices.DeleteFunc(b.links, func(l namedLink) bool {
			i := slices.IndexFunc(l.ends[:], func(end string) bool { _, known := b.lookUp(end); return !known })
			if i >= 0 {
				b.warnings.add(l.line, "absent", "the link to %s, which is offline or not listed, is left out", quote(l.ends[i]))
			}
			return i >= 0
		})
	}
	return err
}

func (p *nodeLink) node(first json.Token) error {
	p.builder.implicit = false
	e := entry{line: p.line}
	var aliases []string
	var nodeID string
	var offline bool
	err := p.object(first, "a node", func(name string, value json.Token) (err error) {
		switch name {
		case "id":
			e.id, err = p.tuple(value, name)
		case "node_id":
			nodeID, err = p.tuple(value, name)
		case "is_online":
			offline, err = scalar(value) == "false", p.skip(value)
		case "local_addresses":
			aliases, err = p.scalars(value, name, maxAliases)
		default:
			err = p.attribute(&e, name, value)
		}
		return err
	})
	if err != nil {
		return err
	}
	if e.id == "" && nodeID != "" {
		if e.id, p.meshviewer = nodeID, true; offline {
			p.builder.warnings.add(e.line, "offline", "node %s is offline, and is left out", quote(e.id))
			return nil
		}
	}
	return p.builder.addNode(e, aliases...)
}

func (p *nodeLink) link(first json.Token) error {
	e := entry{line: p.line}
	err := p.object(first, "a link", func(name string, value json.Token) (err error) {
		switch {
		case name == "source":
			e.source, err = p.tuple(value, name)
		case name == "target":
			e.target, err = p.tuple(value, name)
		case name == "cost" && p.etx:
			err = p.attribute(&e, "etx", value)
		default:
			err = p.attribute(&e, name, value)
		}
		return err
	})
	if err != nil {
		return err
	}
	forward, reverse := &e.values[attrQualityForward], &e.values[attrQualityReverse]
	if isZero(*forward) && isZero(*reverse) {
		p.builder.dropBroken(e)
		return nil
	}
	if *forward != "" && *reverse != "" && e.source > e.target {
		// Each link has both directions, so another the other way round is parallel to it.
		e.source, e.target, *forward, *reverse = e.target, e.source, *reverse, *forward
	}
	return p.builder.addLink(e)
}

// attribute takes one member of a node or link, or of its properties or location.
func (p *nodeLink) attribute(e *entry, name string, value json.Token) error {
	switch {
	case value == json.Delim('{') && (name == "properties" || name == "location"):
		return p.object(value, name, func(name string, value json.Token) error { return p.attribute(e, name, value) })
	case name == "pos":
		text, err := p.tuple(value, name)
		e.values.set(name, text)
		return err
	}
	e.values.set(name, scalar(value))
	return p.skip(value)
}

// tuple spells a scalar, or a list of them, as NetworkX writes a position or a node of a grid.
func (p *nodeLink) tuple(first json.Token, what string) (string, error) {
	if first != json.Delim('[') {
		return scalar(first), p.skip(first)
	}
	parts, err := p.scalars(first, what, maxTuple)
	return strings.Join(parts, ","), err
}
