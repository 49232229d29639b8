package topology

import (
	"bufio"
	"cmp"
	"fmt"
	"html"
	"io"
	"math"
	"slices"

	"github.com/plait-mesh/plait/core/internal/base/graphlayout"
)

const (
	longestCaption = 24 // characters
	svgMargin      = 56
)

// svgStyle has the dark colours. The light ones are attributes, which viewers
// without CSS follow too. The rules are scoped, since they apply to the whole
// of a page that holds the picture.
const svgStyle = `<style>@media (prefers-color-scheme:dark){
.plait-graph .paper{fill:#161b22} .plait-graph .links{stroke:#566373}
.plait-graph .nodes{fill:#6ea8ff;stroke:#161b22} .plait-graph .captions{stroke:#161b22}
.plait-graph .names{fill:#e4e9f0} .plait-graph .latencies{fill:#96a3b4}
}</style>
`

// picture is a graph with a place, in pixels, for each node.
type picture struct {
	*Graph
	sheet
	points     []graphlayout.Point
	neighbours [][]int
	// dot is the radius of a node with few links.
	dot, font float64
}

// WriteSVG draws the graph, in light or dark as the viewer prefers. The same
// graph always gives the same picture, turned to match the map where nodes have
// places. Names and round trips appear where there is room, and as tooltips.
// The output is also fit to be put inside an HTML page.
func (g *Graph) WriteSVG(w io.Writer) error {
	p := newPicture(g)
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, `<svg xmlns="http://www.w3.org/2000/svg" class="plait-graph" role="img" aria-label="%d nodes and %d links" width="%.0f" height="%.0f" viewBox="0 0 %.0[3]f %.0[4]f" font-family="system-ui,sans-serif">`+"\n",
		len(g.Nodes), len(g.Links), p.width, p.height)
	fmt.Fprint(out, svgStyle, `<rect class="paper" width="100%" height="100%" fill="#fff"/>`, "\n")
	p.drawLinks(out)
	p.drawNodes(out)
	fmt.Fprint(out, `<g class="captions" text-anchor="middle" stroke="#fff" stroke-width="3" stroke-linejoin="round" paint-order="stroke">`, "\n")
	p.drawNames(out)
	p.drawLatencies(out)
	fmt.Fprint(out, "</g>\n</svg>\n")
	return out.Flush()
}

func newPicture(g *Graph) *picture {
	p := &picture{Graph: g, neighbours: make([][]int, len(g.Nodes))}
	links := make([][2]int, len(g.Links))
	for i, l := range g.Links {
		links[i] = [2]int{l.A, l.B}
		p.neighbours[l.A], p.neighbours[l.B] = append(p.neighbours[l.A], l.B), append(p.neighbours[l.B], l.A)
	}
	places := map[int]graphlayout.Point{}
	for i, n := range g.Nodes {
		if n.Place != nil {
			places[i] = graphlayout.Point{X: n.Place.Longitude, Y: -n.Place.Latitude}
		}
	}
	p.points = graphlayout.Arrange(len(g.Nodes), links, places)

	// The sheet grows with the graph, but more slowly, up to the size of a poster.
	low, high := graphlayout.Bounds(p.points)
	room := min(2400, 650+40*math.Sqrt(float64(len(g.Nodes))))
	unit := min(170, room/max(high.X-low.X, 1), 0.75*room/max(high.Y-low.Y, 1))
	p.dot, p.font = min(8, max(3.2, unit/9)), min(14, max(11, unit/6))
	margin := graphlayout.Point{X: svgMargin, Y: svgMargin}
	for _, n := range g.Nodes {
		margin.X = max(margin.X, svgMargin/4+textWidth(shorten(n.name(), longestCaption))*p.font/2)
	}
	for i, at := range p.points {
		p.points[i] = graphlayout.Point{X: margin.X + (at.X-low.X)*unit, Y: margin.Y + (at.Y-low.Y)*unit}
	}
	p.sheet = sheet{math.Ceil((high.X-low.X)*unit + 2*margin.X), math.Ceil((high.Y-low.Y)*unit + 2*margin.Y), map[[2]int]bool{}}
	return p
}

func (p *picture) radius(n int) float64 {
	return p.dot * min(2, 0.8+0.14*math.Sqrt(float64(len(p.neighbours[n]))))
}

func (p *picture) drawLinks(out io.Writer) {
	// Where links are many they fade, so that nodes and dense regions still show.
	opacity := min(1, max(0.08, 2.5*float64(len(p.Nodes))/float64(len(p.Links)+1)))
	fmt.Fprintf(out, `<g class="links" stroke="#a3adba" stroke-width="%.1f" stroke-opacity="%.2f">`+"\n", 0.6+p.dot/7, opacity)
	for _, l := range p.Links {
		a, b := p.points[l.A], p.points[l.B]
		fmt.Fprintf(out, `<path d="M%.1f %.1fL%.1f %.1f"`, a.X, a.Y, b.X, b.Y)
		if l.Condition != "" {
			fmt.Fprint(out, ` stroke-dasharray="6 4"`)
		}
		if tooltip := p.tooltip(l); tooltip != "" {
			fmt.Fprintf(out, "><title>%s</title></path>\n", html.EscapeString(tooltip))
		} else {
			fmt.Fprint(out, "/>\n")
		}
	}
	fmt.Fprint(out, "</g>\n")
}

func (p *picture) drawNodes(out io.Writer) {
	fmt.Fprintf(out, `<g class="nodes" fill="#2f6fde" stroke="#fff" stroke-width="%.1f">`+"\n", p.dot/4)
	for i, n := range p.Nodes {
		at, radius := p.points[i], p.radius(i)
		p.claim(at, 2*radius, 2*radius, true)
		fmt.Fprintf(out, `<circle cx="%.1f" cy="%.1f" r="%.1f"><title>%s</title></circle>`+"\n", at.X, at.Y, radius, html.EscapeString(n.name()))
	}
	fmt.Fprint(out, "</g>\n")
}

// drawNames serves the best-connected nodes first, and in a large graph only those.
func (p *picture) drawNames(out io.Writer) {
	const large, hubs = 400, 150
	order := make([]int, len(p.Nodes))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(len(p.neighbours[b]), len(p.neighbours[a])) })
	if len(order) > large {
		ordinary := len(p.neighbours[order[hubs]])
		order = slices.DeleteFunc(order, func(n int) bool { return len(p.neighbours[n]) <= ordinary })
	}
	fmt.Fprintf(out, `<g class="names" fill="#1b2430" font-size="%.1f">`+"\n", p.font)
	for _, n := range order {
		name := shorten(p.Nodes[n].name(), longestCaption)
		clearance := p.radius(n) + 4
		var spots []graphlayout.Point
		for _, side := range p.openSides(n) {
			spots = append(spots, graphlayout.Point{
				X: p.points[n].X + side.X*(clearance+textWidth(name)*p.font/2),
				Y: p.points[n].Y + side.Y*(clearance+p.font/2),
			})
		}
		p.caption(out, name, p.font, spots)
	}
	fmt.Fprint(out, "</g>\n")
}

// openSides returns the sides of a node, those furthest from its links first, and then its corners.
func (p *picture) openSides(n int) []graphlayout.Point {
	nearness := func(side graphlayout.Point) float64 {
		nearest := -1.0
		for _, other := range p.neighbours[n] {
			x, y := p.points[other].X-p.points[n].X, p.points[other].Y-p.points[n].Y
			nearest = max(nearest, (x*side.X+y*side.Y)/math.Hypot(x, y))
		}
		return nearest
	}
	sides := []graphlayout.Point{{Y: 1}, {Y: -1}, {X: 1}, {X: -1}}
	slices.SortStableFunc(sides, func(a, b graphlayout.Point) int { return cmp.Compare(nearness(a), nearness(b)) })
	return append(sides, graphlayout.Point{X: 0.8, Y: 0.9}, graphlayout.Point{X: -0.8, Y: 0.9}, graphlayout.Point{X: 0.8, Y: -0.9}, graphlayout.Point{X: -0.8, Y: -0.9})
}

func (p *picture) drawLatencies(out io.Writer) {
	const most = 150 // beyond this nobody could tell which link a figure belongs to
	if len(p.Links) > most {
		return
	}
	font := p.font - 2
	fmt.Fprintf(out, `<g class="latencies" fill="#5d6b7c" font-size="%.1f" stroke-width="6">`+"\n", font)
	for _, l := range p.Links {
		if l.caption() == "" {
			continue
		}
		a, b := p.points[l.A], p.points[l.B]
		var spots []graphlayout.Point
		for _, along := range []float64{0.5, 0.35, 0.65} {
			spots = append(spots, graphlayout.Point{X: a.X + (b.X-a.X)*along, Y: a.Y + (b.Y-a.Y)*along})
		}
		p.caption(out, l.caption(), font, spots)
	}
	fmt.Fprint(out, "</g>\n")
}

// caption centres text on the first of the spots that is free, if any is.
func (p *picture) caption(out io.Writer, text string, font float64, spots []graphlayout.Point) {
	for _, at := range spots {
		if p.claim(at, textWidth(text)*font, font, false) {
			fmt.Fprintf(out, `<text x="%.1f" y="%.1f">%s</text>`+"\n", at.X, at.Y+0.35*font, html.EscapeString(text))
			return
		}
	}
}
