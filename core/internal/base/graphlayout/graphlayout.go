// Package graphlayout places the nodes of a graph on a plane, so that distances in
// the picture follow distances in hops. The same graph always gets the same
// picture. One unit is about the length of a link, and Y grows downwards.
package graphlayout

import (
	"cmp"
	"math"
	"slices"
)

// Point is a position in a picture.
type Point struct{ X, Y float64 }

func (p Point) plus(q Point) Point    { return Point{p.X + q.X, p.Y + q.Y} }
func (p Point) minus(q Point) Point   { return Point{p.X - q.X, p.Y - q.Y} }
func (p Point) times(f float64) Point { return Point{p.X * f, p.Y * f} }
func (p Point) length() float64       { return math.Sqrt(p.X*p.X + p.Y*p.Y) }

// polar returns the point at an angle on the unit circle.
func polar(angle float64) Point { return Point{math.Cos(angle), math.Sin(angle)} }

// turned rotates p by the angle of a point on the unit circle.
func (p Point) turned(by Point) Point { return Point{p.X*by.X - p.Y*by.Y, p.X*by.Y + p.Y*by.X} }

// Bounds returns the corners of the smallest box around the points.
func Bounds(points []Point) (low, high Point) {
	if len(points) > 0 {
		low, high = points[0], points[0]
	}
	for _, p := range points {
		low = Point{min(low.X, p.X), min(low.Y, p.Y)}
		high = Point{max(high.X, p.X), max(high.Y, p.Y)}
	}
	return low, high
}

// Arrange places nodes 0 to nodes-1. Where like gives positions for some of
// them, at any scale, each part of the graph is turned to resemble those.
// The work grows in step with the nodes and links.
func Arrange(nodes int, links [][2]int, like map[int]Point) []Point {
	parts := split(nodes, links)
	pictures := make([][]Point, len(parts))
	for i, p := range parts {
		pictures[i] = p.draw()
		turn(pictures[i], p.local(like))
	}
	pack(pictures)
	points := make([]Point, nodes)
	for i, p := range parts {
		for j, node := range p.nodes {
			points[node] = pictures[i][j]
		}
	}
	return points
}

// part is a connected piece of a graph, with its own numbering of the nodes.
type part struct {
	// nodes gives each one's number in the whole graph.
	nodes      []int
	neighbours [][]int
}

// split returns the parts of a graph, the largest first.
func split(nodes int, links [][2]int) []part {
	neighbours := make([][]int, nodes)
	for _, l := range links {
		neighbours[l[0]] = append(neighbours[l[0]], l[1])
		neighbours[l[1]] = append(neighbours[l[1]], l[0])
	}
	var parts []part
	local := slices.Repeat([]int{-1}, nodes)
	for first := range nodes {
		if local[first] >= 0 {
			continue
		}
		local[first] = 0
		p := part{nodes: []int{first}}
		for i := 0; i < len(p.nodes); i++ {
			list := neighbours[p.nodes[i]]
			for j, n := range list {
				if local[n] < 0 {
					local[n] = len(p.nodes)
					p.nodes = append(p.nodes, n)
				}
				list[j] = local[n]
			}
			p.neighbours = append(p.neighbours, list)
		}
		parts = append(parts, p)
	}
	slices.SortStableFunc(parts, func(a, b part) int { return cmp.Compare(len(b.nodes), len(a.nodes)) })
	return parts
}

// local returns the known positions of the part's nodes, nil where unknown.
func (p part) local(known map[int]Point) []*Point {
	points := make([]*Point, len(p.nodes))
	for i, node := range p.nodes {
		if point, ok := known[node]; ok {
			points[i] = &point
		}
	}
	return points
}

// turn centres the points, and rotates or mirrors them to fit like. With too
// little to go by, it lays their longest extent level.
func turn(points []Point, like []*Point) {
	shift(points, centre(points).times(-1))
	var ours, theirs []Point
	for i, p := range like {
		if p != nil {
			ours, theirs = append(ours, points[i]), append(theirs, *p)
		}
	}
	var angle float64
	mirror := 1.0
	if len(ours) >= 3 {
		shift(theirs, centre(theirs).times(-1))
		var straight, mirrored Point
		for i, p := range ours {
			straight = straight.plus(theirs[i].turned(Point{p.X, -p.Y}))
			mirrored = mirrored.plus(theirs[i].turned(p))
		}
		if mirrored.length() > straight.length() {
			straight, mirror = mirrored, -1
		}
		angle = math.Atan2(straight.Y, straight.X)
	} else {
		var moment Point
		for _, p := range points {
			moment = moment.plus(p.turned(p))
		}
		angle = -math.Atan2(moment.Y, moment.X) / 2
	}
	for i, p := range points {
		points[i] = Point{p.X, p.Y * mirror}.turned(polar(angle))
	}
}

func centre(points []Point) Point {
	var sum Point
	for _, p := range points {
		sum = sum.plus(p)
	}
	return sum.times(1 / float64(len(points)))
}

func shift(points []Point, by Point) {
	for i, p := range points {
		points[i] = p.plus(by)
	}
}

// pack sets the pictures in rows, like words on a page that is wider than tall.
func pack(pictures [][]Point) {
	const gap, aspect = 1.0, 1.6
	sizes := make([]Point, len(pictures))
	var area, widest float64
	for i, picture := range pictures {
		low, high := Bounds(picture)
		shift(picture, low.times(-1))
		sizes[i] = high.minus(low).plus(Point{gap, gap})
		area, widest = area+sizes[i].X*sizes[i].Y, max(widest, sizes[i].X)
	}
	width := max(widest, math.Sqrt(area*aspect))
	var corner Point
	var bottom float64
	for i, picture := range pictures {
		if corner.X+sizes[i].X > width {
			corner = Point{0, bottom}
		}
		shift(picture, corner)
		corner.X += sizes[i].X
		bottom = max(bottom, corner.Y+sizes[i].Y)
	}
}
