package graphlayout

import (
	"cmp"
	"maps"
	"slices"
)

const (
	// tolerance is how much more strain than a new picture's an old one may have.
	tolerance = 0.025
	// maxAbsent is how many nodes that have left keep their place.
	maxAbsent = 256
)

// Board is the picture of a graph that changes. Nodes stay where they are when
// others leave or links go, and return to their places; all are placed anew
// only when additions have spoilt the picture. The zero value is an empty
// board. It is not for concurrent use.
type Board struct {
	places map[string]Point
	links  map[[2]string]bool
}

// Update returns the position of each named node. Links are indexes into names.
func (b *Board) Update(names []string, links [][2]int) []Point {
	known := make(map[int]Point, len(names))
	points := make([]Point, len(names))
	for i, name := range names {
		if p, ok := b.places[name]; ok {
			known[i], points[i] = p, p
		}
	}
	grown := len(known) < len(names)
	present := make(map[[2]string]bool, len(links))
	for _, l := range links {
		ends := [2]string{min(names[l[0]], names[l[1]]), max(names[l[0]], names[l[1]])}
		present[ends] = true
		grown = grown || !b.links[ends]
	}
	b.links = present
	if !grown {
		return points
	}

	fresh := Arrange(len(names), links, known)
	kept := extend(points, split(len(names), links), known, fresh)
	if !kept {
		points = fresh
	}
	places := make(map[string]Point, len(names))
	if kept && len(b.places)-len(known) <= maxAbsent {
		maps.Copy(places, b.places)
	}
	for i, name := range names {
		places[name] = points[i]
	}
	b.places = places
	return points
}

// extend fits the new nodes in among the known ones, and reports whether the
// result is nearly as good as the fresh picture.
func extend(points []Point, parts []part, known map[int]Point, fresh []Point) bool {
	for _, p := range parts {
		pinned := p.local(known)
		first := slices.IndexFunc(pinned, func(p *Point) bool { return p != nil })
		if first < 0 {
			return false
		}
		old, anew := make([]Point, len(p.nodes)), make([]Point, len(p.nodes))
		for i, node := range p.nodes {
			old[i], anew[i] = pinned[first].plus(polar(float64(i))), fresh[node]
			if pinned[i] != nil {
				old[i] = *pinned[i]
			}
		}
		springs := p.springs()
		if slices.Contains(pinned, nil) {
			relax(old, springs, pinned)
		}
		if strain(old, springs) > strain(anew, springs)+tolerance {
			return false
		}
		for i, node := range p.nodes {
			points[node] = old[i]
		}
	}
	pinned := make([]*Point, len(points))
	for node := range known {
		pinned[node] = &points[node]
	}
	separate(points, pinned)
	// A node may have come back to a place that another has taken since.
	return !overlaps(points)
}

// overlaps reports whether any two points are too near to tell apart.
func overlaps(points []Point) bool {
	const near = spacing / 3
	sorted := slices.SortedFunc(slices.Values(points), func(a, b Point) int { return cmp.Compare(a.X, b.X) })
	for i, a := range sorted {
		for _, b := range sorted[i+1:] {
			if b.X-a.X >= near {
				break
			}
			if a.minus(b).length() < near {
				return true
			}
		}
	}
	return false
}
