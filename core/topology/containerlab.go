package topology

import (
	"iter"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	// maxYAML is small, since the parser builds a tree of up to 200 times the text's size.
	maxYAML = 1 << 20
	// maxYAMLSteps bounds the members visited, which aliases can multiply.
	maxYAMLSteps = 1 << 22
)

// containerlab reads a lab's topology file.
type containerlab struct {
	builder *builder
	steps   int
}

func readContainerlab(text string, b *builder) error {
	if len(text) > maxYAML {
		return tooLong(lineAt(text, maxYAML), "YAML file", maxYAML)
	}
	if err := requireUTF8(text); err != nil {
		return err
	}
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		parts := regexp.MustCompile(`^(?:yaml: )?(?:line (\d+): )?(.*)`).FindStringSubmatch(err.Error())
		line, _ := strconv.Atoi(parts[1])
		return errorAt(max(line, 1), "broken YAML: %s", shorten(parts[2], 120))
	}
	p := &containerlab{builder: b}
	err := p.lab(&document)
	if p.steps > maxYAMLSteps {
		return tooMany(1, maxYAMLSteps, "members, with aliases expanded")
	}
	return err
}

func (p *containerlab) lab(document *yaml.Node) error {
	if len(document.Content) == 1 {
		document = document.Content[0]
	}
	topology := p.member(document, "topology")
	nodes, links := p.member(topology, "nodes"), p.member(topology, "links")
	if nodes.Kind != yaml.MappingNode {
		return unknownFormat(1, `this YAML has no "nodes" within a "topology", as containerlab's has`)
	}
	for name, node := range p.members(nodes) {
		e := entry{line: name.Line, id: name.Value}
		p.attributes(&e, node)
		if err := p.builder.addNode(e); err != nil {
			return err
		}
	}
	if links.Kind != yaml.SequenceNode && len(links.Content)+len(links.Value) > 0 && links.Tag != "!!null" {
		return errorAt(links.Line, "links must be a list")
	}
	for _, link := range links.Content {
		if err := p.link(link); err != nil {
			return err
		}
	}
	return nil
}

// link takes the brief form and the extended one, and passes over links that leave the lab.
func (p *containerlab) link(link *yaml.Node) error {
	if p.member(link, "endpoint").Kind != 0 {
		return nil
	}
	endpoints := p.member(link, "endpoints")
	if endpoints.Kind != yaml.SequenceNode || len(endpoints.Content) != 2 {
		return errorAt(link.Line, "a link needs a list of two endpoints")
	}
	var ends [2]string
	for i, endpoint := range endpoints.Content {
		if ends[i] = p.member(endpoint, "node").Value; ends[i] == "" {
			ends[i], _, _ = strings.Cut(unalias(endpoint).Value, ":")
		}
		if _, isNode := p.builder.lookUp(ends[i]); !isNode && slices.Contains([]string{"host", "mgmt-net", "macvlan"}, ends[i]) {
			return nil
		}
	}
	e := entry{line: link.Line, source: ends[0], target: ends[1]}
	p.attributes(&e, link)
	return p.builder.addLink(e)
}

// attributes looks where containerlab lets users add their own.
func (p *containerlab) attributes(e *entry, owner *yaml.Node) {
	for _, group := range []string{"labels", "vars"} {
		for name, value := range p.members(p.member(owner, group)) {
			e.values.set(name.Value, value.Value)
		}
	}
}

// member returns an empty node if there is none of this name.
func (p *containerlab) member(mapping *yaml.Node, name string) *yaml.Node {
	for key, value := range p.members(mapping) {
		if key.Value == name {
			return value
		}
	}
	return &yaml.Node{}
}

// members yields a mapping's own members, and then those that "<<" merges into it.
func (p *containerlab) members(mapping *yaml.Node) iter.Seq2[*yaml.Node, *yaml.Node] {
	return func(yield func(key, value *yaml.Node) bool) {
		for queue := []*yaml.Node{mapping}; len(queue) > 0; queue = queue[1:] {
			next := unalias(queue[0])
			if p.steps += 1 + len(next.Content); p.steps > maxYAMLSteps {
				return
			}
			for i := 0; next.Kind == yaml.MappingNode && i+1 < len(next.Content); i += 2 {
				switch key, value := unalias(next.Content[i]), unalias(next.Content[i+1]); {
				case key.Tag != "!!merge":
					if !yield(key, value) {
						return
					}
				case value.Kind == yaml.SequenceNode:
					p.steps += len(value.Content)
					if p.steps > maxYAMLSteps {
						return
					}
					queue = append(queue, value.Content...)
				default:
					queue = append(queue, value)
				}
			}
		}
	}
}

// unalias returns the node that an alias stands for, or any other as it is.
func unalias(n *yaml.Node) *yaml.Node {
	if n.Alias != nil {
		return n.Alias
	}
	return n
}
