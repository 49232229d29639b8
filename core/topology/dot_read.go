package topology

import (
	"html"
	"net"
	"strings"
)

// maxMentions is how often one statement, with its subgraphs, may name a node.
const maxMentions = 4 * maxLinks

// dot reads the language of Graphviz, in which tinc dumps its graph.
type dot struct {
	dotScanner
	builder *builder
	// nodes wait for the end of the file, since any statement may add to one.
	nodes []entry
	index map[string]int32
	// mentions are the nodes that the outermost statement has named so far. An
	// operand, be it a whole subgraph, is a stretch of them.
	mentions []int32
	// ours is set if Plait drew the graph.
	ours bool
}

// dotScope is a graph or a subgraph.
type dotScope struct {
	depth                      int
	nodeDefaults, linkDefaults attributes
}

func readDOT(text string, b *builder) error {
	if err := requireUTF8(text); err != nil {
		return err
	}
	p := &dot{dotScanner: dotScanner{cursor: cursor{rest: text, line: 1}}, builder: b, index: map[string]int32{}}
	p.take()
	if p.next.isKeyword("strict") {
		p.take()
	}
	if kind := p.take(); !kind.isKeyword("graph") && !kind.isKeyword("digraph") {
		p.fail(errorAt(kind.line, "this is not DOT: it starts with neither graph nor digraph"))
	}
	p.ours = p.next.isID && p.name().id == "plait"
	p.body(dotScope{})
	if p.accept(";"); p.next.isID || p.next.mark != "" {
		p.fail(errorAt(p.next.line, "more follows the end of the graph; keep one in a file"))
	}
	for _, e := range p.nodes {
		p.fail(b.addNode(e))
	}
	return p.err
}

// body reads the statements within { }.
func (p *dot) body(s dotScope) {
	if s.depth++; s.depth > maxDepth {
		p.fail(tooDeep(p.next.line))
	}
	p.expect("{")
	for p.err == nil && !p.accept("}") {
		if s.depth == 1 {
			p.mentions = p.mentions[:0]
		}
		if !p.accept(";") && !p.accept(",") {
			p.statement(&s)
		}
	}
}

func (p *dot) statement(s *dotScope) {
	first := p.operandStart()
	switch {
	case first.isID && p.accept("="):
		p.name()
	case p.next.mark == "[" && first.isKeyword("graph"):
		p.attributes(&attributes{})
	case p.next.mark == "[" && first.isKeyword("node"):
		s.nodeDefaults = p.defaults(first, &s.nodeDefaults)
	case p.next.mark == "[" && first.isKeyword("edge"):
		s.linkDefaults = p.defaults(first, &s.linkDefaults)
	default:
		p.chain(first, s)
	}
}

// defaults reads the list after "node" or "edge". For a host of such a name tinc
// writes the same, with that name for a label, and it is meant for no other.
func (p *dot) defaults(keyword dotToken, old *attributes) attributes {
	values := p.attributes(old)
	if values[attrLabel] == keyword.id {
		values[attrLabel] = old[attrLabel]
	}
	return values
}

// chain reads a node, or nodes and subgraphs joined by links.
func (p *dot) chain(first dotToken, s *dotScope) {
	from := p.operand(first, s)
	if p.next.mark != "--" {
		values := p.attributes(&attributes{})
		if first.isID {
			for _, n := range from {
				merged := values
				merged.fill(&p.nodes[n].values)
				p.nodes[n].values = merged
			}
		}
		return
	}
	var pairs [][2]int32
	for p.accept("--") {
		to := p.operand(p.operandStart(), s)
		if int64(len(from))*int64(len(to)) > int64(maxLinks-len(p.builder.links)-len(pairs)) {
			p.fail(tooMany(first.line, maxLinks, "links"))
			return
		}
		for _, a := range from {
			for _, b := range to {
				pairs = append(pairs, [2]int32{a, b})
			}
		}
		from = to
	}
	e := entry{line: first.line, values: p.attributes(&s.linkDefaults)}
	switch label := e.values[attrLabel]; {
	case label == "TT" || label == "HNA":
		p.fail(mixedDrawing(first.line))
	case label != "" && p.ours:
		p.builder.warnings.add(first.line, "caption", "the figures in a link's label are not read; export netjson to keep them")
	}
	for _, pair := range pairs {
		e.source, e.target = p.nodes[pair[0]].id, p.nodes[pair[1]].id
		if p.fail(p.builder.addLink(e)); p.err != nil {
			return
		}
	}
}

func mixedDrawing(line int) error {
	return errorAt(line, `this drawing shows clients, subnets or interfaces as nodes; give the output of "batadv-vis -f jsondoc", or of OLSR's jsoninfo or txtinfo`)
}

// operandStart takes a node's id. For a subgraph it stops at the {, and returns that.
func (p *dot) operandStart() dotToken {
	if p.next.isKeyword("subgraph") {
		if p.take(); p.next.isID {
			name := p.name()
			address, isCluster := strings.CutPrefix(name.id, "cluster_")
			if _, err := net.ParseMAC(address); isCluster && err == nil {
				p.fail(mixedDrawing(name.line))
			}
		}
	} else if p.next.mark != "{" {
		return p.name()
	}
	return dotToken{mark: "{", line: p.next.line}
}

// operand returns the nodes of the subgraph, or of the list "a, b", that starts with first.
func (p *dot) operand(first dotToken, s *dotScope) []int32 {
	start := len(p.mentions)
	if first.isID {
		for p.mention(first, s); p.accept(",") && p.next.isID; {
			p.mention(p.name(), s)
		}
	} else {
		p.body(*s)
	}
	return p.mentions[start:]
}

// mention takes a node's name, and passes over the port that may follow it.
func (p *dot) mention(name dotToken, s *dotScope) {
	for p.accept(":") {
		p.name()
	}
	n, known := p.index[name.id]
	if !known {
		if n = int32(len(p.nodes)); n == maxNodes {
			p.fail(tooMany(name.line, maxNodes, "nodes"))
		}
		p.index[name.id] = n
		p.nodes = append(p.nodes, entry{line: name.line, id: name.id, values: s.nodeDefaults})
	}
	if p.mentions = append(p.mentions, n); len(p.mentions) > maxMentions {
		p.fail(tooMany(name.line, maxMentions, "names in one statement"))
	}
}

// attributes reads any lists in [ ], and takes what they lack from defaults.
func (p *dot) attributes(defaults *attributes) attributes {
	values := *defaults
	for p.accept("[") {
		for p.err == nil && !p.accept("]") {
			name := p.name()
			p.expect("=")
			value := p.name()
			if which, known := attributeNames[strings.ToLower(name.id)]; known {
				values[which] = dotValue(which, value)
			}
			_ = p.accept(",") || p.accept(";")
		}
	}
	return values
}

var dotLineBreaks = strings.NewReplacer(`\n`, " ", `\l`, " ", `\r`, " ")

// dotValue leaves out what is only for the drawing.
func dotValue(which attribute, value dotToken) string {
	switch {
	case value.html, value.id == `\N`:
		return ""
	case which == attrPosition && !strings.ContainsAny(value.id, "(["): // Graphviz's own, in points
		return ""
	case which == attrLabel:
		value.id = html.UnescapeString(dotLineBreaks.Replace(value.id))
	}
	return strings.TrimSpace(value.id)
}
