package topology

import (
	"cmp"
	"strings"
)

// entry is a node or a link as a file spells it, in any format.
type entry struct {
	line           int
	id             string
	source, target string
	values         attributes
}

// builder turns entries into a graph, and holds every format to the same rules.
// Links may come before their nodes.
type builder struct {
	// implicit lets a link bring its own nodes.
	implicit bool
	// aliasOf, if set, respells a link's end that is no node's id.
	aliasOf func(name string) string
	// review, if set, may refuse the finished graph.
	review func(*Graph) error

	nodes     []Node
	index     map[string]int
	aliases   map[string]int
	lowerCase map[string]int
	positions []position
	links     []namedLink
	warnings  warnings
}

type namedLink struct {
	line    int
	ends    [2]string
	figures Link // but for its ends
}

func newBuilder() *builder {
	return &builder{index: map[string]int{}, aliases: map[string]int{}, lowerCase: map[string]int{}}
}

// addNode declares a node. Links may name it by an alias that is no node's id.
func (b *builder) addNode(e entry, aliases ...string) error {
	_, repeated := b.index[e.id]
	label := cmp.Or(e.values[attrLabel], e.values[attrHostname])
	switch {
	case e.id == "":
		return errorAt(e.line, "this node has no id")
	case len(e.id) > maxName || len(label) > maxName:
		return errorAt(e.line, "this node's id or label is longer than the limit of %d bytes", maxName)
	case repeated:
		return declaredTwice(e)
	case len(b.nodes) == maxNodes:
		return tooMany(e.line, maxNodes, "nodes")
	case len(b.aliases)+len(aliases) > maxAliases:
		return tooMany(e.line, maxAliases, "aliases")
	}
	place, err := e.place()
	if err != nil {
		return err
	}
	n := len(b.nodes)
	if text := e.values[attrPosition]; place == nil && text != "" {
		b.positions = append(b.positions, position{n, e.line, parsePosition(text)})
	}
	for _, alias := range aliases {
		b.aliases[alias] = n
	}
	lower := strings.ToLower(e.id)
	if twin, found := b.lowerCase[lower]; found {
		b.warnings.add(e.line, "letter case", "%s and %s differ only in letter case, and count as two nodes", quote(b.nodes[twin].ID), quote(e.id))
	}
	b.index[e.id], b.lowerCase[lower] = n, n
	// The copies let go of the file's text.
	b.nodes = append(b.nodes, Node{ID: strings.Clone(e.id), Label: strings.Clone(label), Place: place})
	return nil
}

func declaredTwice(e entry) error {
	return errorAt(e.line, "node %s is declared twice; give each node its own id", quote(e.id))
}

// mention declares a node unless it is known.
func (b *builder) mention(e entry) error {
	if _, known := b.lookUp(e.id); known {
		return nil
	}
	return b.addNode(e)
}

func (b *builder) addLink(e entry) error {
	if e.source == "" || e.target == "" {
		return errorAt(e.line, "a link needs both a source and a target")
	}
	if len(b.links) == maxLinks {
		return tooMany(e.line, maxLinks, "links")
	}
	figures, err := b.figures(e)
	if err != nil {
		return err
	}
	b.links = append(b.links, namedLink{e.line, [2]string{e.source, e.target}, figures})
	return nil
}

// dropBroken says that a link is left out.
func (b *builder) dropBroken(e entry) {
	b.warnings.add(e.line, "broken", "the link from %s to %s carries nothing, and is left out", quote(e.source), quote(e.target))
}

func (b *builder) graph() (*Graph, error) {
	directed := linkSet{list: make([]Link, 0, len(b.links))}
	for _, l := range b.links {
		var ends [2]int
		for i, name := range l.ends {
			var err error
			if ends[i], err = b.find(name, l.line); err != nil {
				return nil, err
			}
		}
		l.figures.A, l.figures.B = ends[0], ends[1]
		directed.addDirected(l.figures)
	}
	if len(b.nodes) == 0 {
		return nil, errorAt(1, "the topology has no nodes")
	}
	// Merging the directions only shortens the list, so it is done in place.
	clear(directed.index)
	links := linkSet{list: directed.list[:0], index: directed.index}
	for _, l := range directed.list {
		links.add(l)
	}
	b.placeByPositions()
	g := &Graph{Nodes: b.nodes}
	if len(links.list) > 0 {
		g.Links = links.list
	}
	if b.review != nil {
		return g, b.review(g)
	}
	return g, nil
}

func (b *builder) lookUp(name string) (int, bool) {
	if n, ok := b.index[name]; ok {
		return n, true
	}
	if b.aliasOf != nil {
		name = b.aliasOf(name)
	}
	n, ok := b.aliases[name]
	return n, ok
}

func (b *builder) find(name string, line int) (int, error) {
	if n, ok := b.lookUp(name); ok {
		return n, nil
	}
	if !b.implicit {
		return 0, errorAt(line, "this link ends at %s, which is not among the nodes", quote(name))
	}
	n := len(b.nodes)
	return n, b.addNode(entry{line: line, id: name})
}
