package topology

import (
	"encoding/json"
	"strconv"
)

// batadvNode reads a node of "batadv-vis -f jsondoc". Its neighbours are named by
// the address of any of their interfaces, and need not have an entry of their own.
func (p *jsonReader) batadvNode(first json.Token) error {
	p.builder.implicit = true
	node, known := entry{line: p.line}, len(p.builder.links)
	var aliases []string
	err := p.object(first, "a node", func(name string, value json.Token) (err error) {
		switch name {
		case "primary":
			node.id, err = scalar(value), p.skip(value)
		case "secondary":
			aliases, err = p.scalars(value, name, maxAliases)
		case "neighbors":
			err = p.array(value, name, p.batadvLink)
		default:
			err = p.skip(value)
		}
		return err
	})
	if err != nil {
		return err
	}
	for i := known; i < len(p.builder.links); i++ {
		p.builder.links[i].ends[0] = node.id
	}
	return p.builder.addNode(node, aliases...)
}

func (p *jsonReader) batadvLink(first json.Token) error {
	e := entry{line: p.line}
	var metric string
	if err := p.fields(first, "a neighbour", map[string]*string{"router": &e.source, "neighbor": &e.target, "metric": &metric}); err != nil {
		return err
	}
	if metric != "" {
		// It is the inverse of the share of frames that reach the neighbour.
		tries, err := strconv.ParseFloat(metric, 64)
		if valid := err == nil && tries >= 1; !valid {
			return errorAt(e.line, "the metric is %s; batadv-vis writes a number from 1 up", quote(metric))
		}
		e.values[attrLossForward] = decimal(lossOf(1 / tries))
	}
	return p.builder.addLink(e)
}
