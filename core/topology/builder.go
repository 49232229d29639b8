package topology

import (
	"cmp"
	"math"
	"strconv"
	"strings"
)

// linkSet collects links in order, without self loops or repeats.
type linkSet struct {
	list  []Link
	index map[[2]int]int
}

// add joins two nodes. Of parallel links, the fastest measured one counts.
func (s *linkSet) add(l Link) {
	if l.A == l.B {
		return
	}
	if l.A > l.B {
		l.A, l.B, l.LossAB, l.LossBA = l.B, l.A, l.LossBA, l.LossAB
	}
	ends := [2]int{l.A, l.B}
	if i, repeated := s.index[ends]; repeated {
		switch known := &s.list[i]; {
		case l.RoundTrip == known.RoundTrip: // most likely its two directions
			known.Loss, known.LossAB, known.LossBA = max(known.Loss, l.Loss), max(known.LossAB, l.LossAB), max(known.LossBA, l.LossBA)
			known.Bandwidth = max(known.Bandwidth, l.Bandwidth)
			known.Cost, known.Condition = max(known.Cost, l.Cost), cmp.Or(known.Condition, l.Condition)
		case l.RoundTrip > 0 && (known.RoundTrip == 0 || l.RoundTrip < known.RoundTrip):
			*known = l
		}
		return
	}
	if s.index == nil {
		s.index = map[[2]int]int{}
	}
	s.index[ends] = len(s.list)
	s.list = append(s.list, l)
}

// entry is a node or a link as a file spells it, in any format.
type entry struct {
	line                                int
	id, label, latitude, longitude      string
	source, target                      string
	roundTrip, cost, loss               string
	lossForward, lossReverse, condition string
	bandwidth, bitsPerSecond, backup    string
}

// field returns where the attribute of this name belongs, or nil if it is of
// no use. The names that say who is joined to whom are up to each format.
func (e *entry) field(name string) *string {
	switch strings.ToLower(name) {
	case "label", "name":
		return &e.label
	case "latitude", "lat":
		return &e.latitude
	case "longitude", "lon", "lng", "long":
		return &e.longitude
	case "rtt_ms":
		return &e.roundTrip
	case "cost_ms":
		return &e.cost
	case "loss":
		return &e.loss
	case "loss_forward":
		return &e.lossForward
	case "loss_reverse":
		return &e.lossReverse
	case "bandwidth":
		return &e.bandwidth
	case "bandwidth_bps", "linkspeedraw":
		return &e.bitsPerSecond
	case "backup":
		return &e.backup
	case "condition":
		return &e.condition
	}
	return nil
}

// set keeps the first value that an attribute is given.
func (e *entry) set(name, value string) {
	if field := e.field(name); field != nil && *field == "" {
		*field = strings.TrimSpace(value)
	}
}

// builder turns entries into a graph, and holds every format to the same rules.
// Links may come before their nodes.
type builder struct {
	// implicit lets a link bring its own nodes.
	implicit bool
	nodes    []Node
	index    map[string]int
	aliases  map[string]int
	links    []namedLink
}

type namedLink struct {
	line    int
	ends    [2]string
	figures Link // but for its ends
}

func newBuilder() *builder {
	return &builder{index: map[string]int{}, aliases: map[string]int{}}
}

// addNode declares a node. Links may name it by an alias that is no node's id.
func (b *builder) addNode(e entry, aliases ...string) error {
	_, repeated := b.index[e.id]
	switch {
	case e.id == "":
		return errorAt(e.line, "this node has no id")
	case len(e.id) > maxName || len(e.label) > maxName:
		return errorAt(e.line, "this node's id or label is longer than the limit of %d bytes", maxName)
	case repeated:
		return errorAt(e.line, "node %s is declared twice; give each node its own id", quote(e.id))
	case len(b.nodes) == maxNodes:
		return errorAt(e.line, "more than the limit of %d nodes", maxNodes)
	}
	place, err := e.place()
	if err != nil {
		return err
	}
	for _, alias := range aliases {
		b.aliases[alias] = len(b.nodes)
	}
	b.index[e.id] = len(b.nodes)
	// The copies let go of the file's text.
	b.nodes = append(b.nodes, Node{ID: strings.Clone(e.id), Label: strings.Clone(e.label), Place: place})
	return nil
}

// place is nil unless both coordinates lie on Earth: some collections keep the
// pixels of a drawing under these names.
func (e *entry) place() (*Place, error) {
	if e.latitude == "" || e.longitude == "" {
		return nil, nil
	}
	latitude, latitudeErr := strconv.ParseFloat(e.latitude, 64)
	longitude, longitudeErr := strconv.ParseFloat(e.longitude, 64)
	if latitudeErr != nil || longitudeErr != nil {
		return nil, errorAt(e.line, "node %s is at %s, %s; write degrees like 52.37", quote(e.id), quote(e.latitude), quote(e.longitude))
	}
	if math.Abs(latitude) <= 90 && math.Abs(longitude) <= 180 {
		return &Place{Latitude: latitude, Longitude: longitude}, nil
	}
	return nil, nil
}

func (b *builder) addLink(e entry) error {
	if e.source == "" || e.target == "" {
		return errorAt(e.line, "a link needs both a source and a target")
	}
	if len(b.links) == maxLinks {
		return errorAt(e.line, "more than the limit of %d links", maxLinks)
	}
	figures, err := e.figures()
	if err != nil {
		return err
	}
	b.links = append(b.links, namedLink{e.line, [2]string{e.source, e.target}, figures})
	return nil
}

func (b *builder) graph() (*Graph, error) {
	var links linkSet
	for _, l := range b.links {
		var ends [2]int
		for i, name := range l.ends {
			var err error
			if ends[i], err = b.find(name, l.line); err != nil {
				return nil, err
			}
		}
		l.figures.A, l.figures.B = ends[0], ends[1]
		links.add(l.figures)
	}
	if len(b.nodes) == 0 {
		return nil, errorAt(1, "the topology has no nodes")
	}
	return &Graph{Nodes: b.nodes, Links: links.list}, nil
}

func (b *builder) find(name string, line int) (int, error) {
	if n, ok := b.index[name]; ok {
		return n, nil
	}
	if n, ok := b.aliases[name]; ok {
		return n, nil
	}
	if !b.implicit {
		return 0, errorAt(line, "this link ends at %s, which is not among the nodes", quote(name))
	}
	n := len(b.nodes)
	return n, b.addNode(entry{line: line, id: name})
}
