// Package eventfile reads the simulator's scripts from HCL.
package eventfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/plait-mesh/plait/core/internal/base/hcltext"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

const (
	version = 1

	maxBytes    = 1 << 20
	maxFlows    = 100
	maxProblems = 20
	// aftermath is how long a script goes on after its last event, unless it says.
	aftermath = 30 * time.Second
)

// reader is the state of one [Read].
type reader struct {
	file, text string
	graph      *topology.Graph
	strategies []routing.Definition
	script     sim.Script

	// nodes has an index by id or else by label, or -1 for a label that several have.
	nodes     map[string]int
	spellings map[string]string // of those names, by their lower case
	links     map[[2]int]bool
	// places has where each of the script's events is written.
	places   []hcl.Range
	problems []problem
}

type problem struct {
	at      hcl.Range
	message string
}

// Read returns the script in a file, for a graph. Its switches may name these strategies,
// and have no Settings yet. An error gives the line of each mistake.
func Read(name string, in io.Reader, g *topology.Graph, strategies []routing.Definition) (*sim.Script, error) {
	data, err := io.ReadAll(io.LimitReader(in, maxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxBytes {
		return nil, fmt.Errorf("%s is too large: the limit is %d MiB", name, maxBytes>>20)
	}
	r := &reader{file: name, text: hcltext.Decode(data), graph: g, strategies: strategies}
	if body := r.parse(); body != nil {
		r.read(body)
	}
	if len(r.problems) > 0 {
		return nil, r.err()
	}
	return &r.script, nil
}

func (r *reader) refuse(at hcl.Range, format string, args ...any) {
	r.problems = append(r.problems, problem{at, fmt.Sprintf(format, args...)})
}

func (r *reader) err() error {
	slices.SortStableFunc(r.problems, func(a, b problem) int { return cmp.Compare(a.at.Start.Byte, b.at.Start.Byte) })
	var all []error
	for _, p := range r.problems[:min(len(r.problems), maxProblems)] {
		all = append(all, fmt.Errorf("%s:%d: %s", r.file, max(p.at.Start.Line, 1), p.message))
	}
	if more := len(r.problems) - maxProblems; more > 0 {
		all = append(all, fmt.Errorf("and %d more", more))
	}
	return errors.Join(all...)
}

// parse returns nil after a problem.
func (r *reader) parse() *hclsyntax.Body {
	if offset, err := hcltext.Misencoded(r.text); err != nil {
		r.refuse(hcltext.RangeAt(r.file, r.text, offset), "%v", err)
		return nil
	}
	items, fault := hcltext.Split(r.file, r.text, new(hcltext.MaxTokens))
	if fault != nil {
		r.refuse(fault.At, "%s", strings.ReplaceAll(fault.Message, "the config", "the file"))
		return nil
	}
	whole := &hclsyntax.Body{Attributes: hclsyntax.Attributes{}}
	for _, item := range items {
		parsed, diagnostics := hclsyntax.ParseConfig([]byte(r.text[item.Start.Byte:item.End.Byte]+"\n"), r.file, item.Start)
		if diagnostics.HasErrors() {
			at := *cmp.Or(diagnostics[0].Subject, &item)
			offset := min(at.Start.Byte, len(r.text))
			after, _, _ := strings.Cut(r.text[offset:], "\n")
			r.refuse(at, "%s", hcltext.Explain(diagnostics[0], r.text[strings.LastIndexByte(r.text[:offset], '\n')+1:offset], after))
			return nil
		}
		body := parsed.Body.(*hclsyntax.Body)
		whole.Blocks = append(whole.Blocks, body.Blocks...)
		for name, a := range body.Attributes {
			if whole.Attributes[name] != nil {
				r.refuse(a.NameRange, "%.64s is set twice", name)
			}
			whole.Attributes[name] = a
		}
	}
	return whole
}

func (r *reader) read(body *hclsyntax.Body) {
	top := r.open("the file", body.SrcRange, body.Attributes)
	if v, given := get(top, "version", parseNumber(1, 1e6)); given && v != version {
		r.refuse(top.place("version"), "the file is of version %v, and this program reads version %d; upgrade Plait", v, version)
		return
	}
	r.script.Length, _ = get(top, "duration", parseDuration(time.Millisecond, sim.MaxScriptLength))
	top.close()

	r.index(body.Blocks)
	for _, parsed := range body.Blocks {
		kind := strings.ToLower(parsed.Type)
		b := r.open(kind, parsed.DefRange(), parsed.Body.Attributes)
		switch {
		case kind == "traffic":
			r.readTraffic(b, parsed.Labels)
		case labelsOf[sim.EventKind(kind)] != "":
			r.readEvent(b, parsed.Labels)
		default:
			r.refuse(parsed.TypeRange, "unknown block %.64q; the choices are traffic, cut, restore, degrade, join, leave, restart and switch", parsed.Type)
			continue
		}
		if b.close(); len(parsed.Body.Blocks) > 0 {
			r.refuse(parsed.Body.Blocks[0].TypeRange, "%s has only settings, and no block", kind)
		}
	}
	if len(r.problems) == 0 {
		r.checkWhole()
	}
}

// index learns the names of the nodes, those that join included, and the links.
func (r *reader) index(blocks hclsyntax.Blocks) {
	r.nodes, r.spellings, r.links = map[string]int{}, map[string]string{}, map[[2]int]bool{}
	for i, n := range r.graph.Nodes {
		if _, taken := r.nodes[n.Label]; taken {
			r.nodes[n.Label] = -1
		} else if n.Label != "" {
			r.nodes[n.Label] = i
		}
	}
	for i, n := range r.graph.Nodes {
		r.nodes[n.ID], r.spellings[strings.ToLower(n.Label)], r.spellings[strings.ToLower(n.ID)] = i, n.Label, n.ID
	}
	for _, l := range r.graph.Links {
		r.links[linkOf(l.A, l.B)] = true
	}
	for _, b := range blocks {
		if !strings.EqualFold(b.Type, string(sim.JoinNode)) || len(b.Labels) != 1 {
			continue
		}
		name := strings.TrimSpace(b.Labels[0])
		if _, err := r.node(name); errors.Is(err, errNoNode) && name != "" {
			r.nodes[name] = len(r.graph.Nodes) + len(r.script.Newcomers)
			r.script.Newcomers = append(r.script.Newcomers, name)
		}
	}
}

func linkOf(a, b int) [2]int { return [2]int{min(a, b), max(a, b)} }

var errNoNode = errors.New("the topology has no node")

// node goes by id, and then by label.
func (r *reader) node(name string) (int, error) {
	i, known := r.nodes[strings.TrimSpace(name)]
	switch {
	case known && i < 0:
		return 0, fmt.Errorf("several nodes have the label %.64q; name one by its id", name)
	case known:
		return i, nil
	case r.spellings[strings.ToLower(name)] != "":
		return 0, fmt.Errorf("there is no node %.64q; did you mean %.64q?", name, r.spellings[strings.ToLower(name)])
	}
	return 0, fmt.Errorf("%w %.64q; name one by its id or label, such as %.64q", errNoNode, name, r.graph.Nodes[0].ID)
}

func (r *reader) nameOf(node int) string {
	if node < len(r.graph.Nodes) {
		return r.graph.Nodes[node].ID
	}
	return r.script.Newcomers[node-len(r.graph.Nodes)]
}

// checkWhole finds the mistakes that lie in no one block.
func (r *reader) checkWhole() {
	s := &r.script
	if len(s.Events)+len(s.Flows) == 0 {
		r.refuse(hcl.Range{}, `the file has no event and no traffic; add one, such as cut "a" "b" { at = "10s" }`)
		return
	}
	order, last := make([]int, len(s.Events)), time.Duration(0)
	for i, e := range s.Events {
		order[i], last = i, max(last, e.At)
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(s.Events[i].At, s.Events[j].At) })
	s.Length = cmp.Or(s.Length, min(last+aftermath, sim.MaxScriptLength))
	running := map[int]bool{} // of the nodes that an event has named
	for _, i := range order {
		if err := r.follow(s.Events[i], running); err != nil {
			r.refuse(r.places[i], "%v", err)
		}
	}
	pings := 0.0
	for _, f := range s.Flows {
		pings += f.Rate * s.Length.Seconds()
	}
	if pings > sim.MaxPings {
		r.refuse(hcl.Range{}, "the traffic comes to %.0f pings, and the limit is %d; lower a rate or the duration", pings, sim.MaxPings)
	}
}

// follow checks an event against those before it.
func (r *reader) follow(e sim.Event, running map[int]bool) error {
	if e.At > r.script.Length {
		return fmt.Errorf("this %s at %v comes after the end, as duration is %v", e.Kind, e.At, r.script.Length)
	}
	if e.Kind == sim.SwitchStrategy {
		return nil
	}
	node, name := e.Nodes[0], r.nameOf(e.Nodes[0])
	runs, named := running[node]
	newcomer := node >= len(r.graph.Nodes)
	switch e.Kind {
	case sim.JoinNode:
		running[node] = true
		for _, peer := range e.Nodes[1:] {
			r.links[linkOf(node, peer)] = true
		}
		if runs {
			return fmt.Errorf("%.64q runs already at %v; have it leave first", name, e.At)
		} else if newcomer && !named && len(e.Nodes) == 1 {
			return fmt.Errorf("%.64q is not in the topology; correct the name, or give a new node its peers = [...]", name)
		}
	case sim.LeaveNode, sim.RestartNode:
		if running[node] = e.Kind == sim.RestartNode; !runs && (named || newcomer) {
			return fmt.Errorf("%.64q does not run at %v; have it join first", name, e.At)
		}
	default:
		if !r.links[linkOf(node, e.Nodes[1])] {
			return fmt.Errorf("no link joins %.64q and %.64q at %v", name, r.nameOf(e.Nodes[1]), e.At)
		}
	}
	return nil
}
