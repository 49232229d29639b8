package topology

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// ErrNoGenerator means that a spec names none of the generators, so it may be
// the name of a file.
var ErrNoGenerator = errors.New("no such generator")

const (
	randomDegree    = 4  // mean links at a node of "random"
	smallWorldDraws = 30 // long links that each node of "smallworld" draws
)

// generator makes one family of graphs, whose nodes are numbered from 0.
type generator struct {
	name string
	// most keeps the graph within maxNodes and maxLinks.
	most int
	// lay calls join for each link. Repeats and self loops are dropped.
	lay func(s shape, random *rand.Rand, join func(a, b int))
}

// shape is the size in a spec. Only a grid has more than one row.
type shape struct{ nodes, columns int }

var generators = []generator{
	{"line", maxNodes, layGrid},
	{"ring", maxNodes, layRing},
	{"grid", maxNodes, layGrid},
	{"star", maxNodes, layStar},
	{"full", 1000, layFull},
	{"random", maxNodes, layRandom},
	{"smallworld", 30_000, laySmallWorld},
}

// Generate builds a connected graph, whose node ids count from "0". The same
// spec and seed give the same graph. The specs are:
//
//	line:50          each node joins the next
//	ring:50          a line with its ends joined
//	grid:7x7         rows by columns
//	star:50          node 0 joins all the others
//	full:20          every node joins every other
//	random:200       a random tree, and random links up to a mean of 4 at a node
//	smallworld:1000  a ring where each node draws 30 links, with probability
//	                 proportional to 1/distance; a link drawn twice counts once
func Generate(spec string, seed uint64) (*Graph, error) {
	name, size, found := strings.Cut(spec, ":")
	i := slices.IndexFunc(generators, func(g generator) bool { return g.name == name })
	if i < 0 || !found {
		return nil, fmt.Errorf("%s: %w; use line:N, ring:N, grid:RxC, star:N, full:N, random:N or smallworld:N", spec, ErrNoGenerator)
	}
	s, err := generators[i].parse(size)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", spec, err)
	}
	var links linkSet
	generators[i].lay(s, rand.New(rand.NewPCG(seed, 0)), func(a, b int) { links.add(Link{A: a, B: b}) })
	g := &Graph{Nodes: make([]Node, s.nodes), Links: links.list}
	for n := range g.Nodes {
		g.Nodes[n].ID = strconv.Itoa(n)
	}
	return g, nil
}

func (g generator) parse(size string) (shape, error) {
	rowText, columnText, example := "1", size, "50"
	if g.name == "grid" {
		rowText, columnText, _ = strings.Cut(size, "x")
		example = "7x7"
	}
	// A number out of range comes back as the largest, and fails as too large.
	rows, _ := strconv.ParseUint(rowText, 10, 31)
	columns, _ := strconv.ParseUint(columnText, 10, 31)
	switch nodes := rows * columns; {
	case nodes == 0:
		return shape{}, fmt.Errorf("%q is not a size; write it like %s:%s", size, g.name, example)
	case nodes > uint64(g.most):
		return shape{}, fmt.Errorf("too large; %s makes at most %d nodes", g.name, g.most)
	default:
		return shape{nodes: int(nodes), columns: int(columns)}, nil
	}
}

func layGrid(s shape, _ *rand.Rand, join func(a, b int)) {
	for n := range s.nodes {
		if (n+1)%s.columns != 0 {
			join(n, n+1)
		}
		if n+s.columns < s.nodes {
			join(n, n+s.columns)
		}
	}
}

func layRing(s shape, _ *rand.Rand, join func(a, b int)) {
	for n := range s.nodes {
		join(n, (n+1)%s.nodes)
	}
}

func layStar(s shape, _ *rand.Rand, join func(a, b int)) {
	for n := range s.nodes {
		join(0, n)
	}
}

func layFull(s shape, _ *rand.Rand, join func(a, b int)) {
	for b := range s.nodes {
		for a := range b {
			join(a, b)
		}
	}
}

func layRandom(s shape, random *rand.Rand, join func(a, b int)) {
	var links linkSet
	order := random.Perm(s.nodes)
	for i := 1; i < s.nodes; i++ {
		links.add(Link{A: order[i], B: order[random.IntN(i)]})
	}
	for want := s.nodes * min(randomDegree, s.nodes-1) / 2; len(links.list) < want; {
		links.add(Link{A: random.IntN(s.nodes), B: random.IntN(s.nodes)})
	}
	for _, l := range links.list {
		join(l.A, l.B)
	}
}

func laySmallWorld(s shape, random *rand.Rand, join func(a, b int)) {
	if s.nodes < 2 {
		return
	}
	layRing(s, random, join)
	// upTo[i] is the summed weight of the nodes 1 to i+1 steps clockwise.
	upTo := make([]float64, s.nodes-1)
	total := 0.0
	for i := range upTo {
		total += 1 / float64(min(i+1, s.nodes-i-1))
		upTo[i] = total
	}
	for n := range s.nodes {
		for range smallWorldDraws {
			i, _ := slices.BinarySearch(upTo, random.Float64()*total)
			join(n, (n+i+1)%s.nodes)
		}
	}
}
