package graphlayout

import (
	"math"
	"math/rand/v2"
	"slices"
)

// The method is that of Zheng, Pawar and Goodman, "Graph Drawing by Stochastic
// Gradient Descent": a spring joins each pair of nodes, as long as the hops
// between them, and the springs are relaxed one at a time in random order.
const (
	// springBudget is how many springs a part may have, given enough for each node.
	springBudget = 250_000
	// minSprings is what each node gets in a graph too large for the budget.
	minSprings = 16
	rounds     = 30
)

// spring pulls node a towards a distance from b, and b too if mutual.
type spring struct {
	a, b   int32
	length float32
	mutual bool
}

// draw places a part from nothing.
func (p part) draw() []Point {
	if len(p.nodes) == 1 {
		return make([]Point, 1)
	}
	springs := p.springs()
	random := rand.New(rand.NewPCG(1, 1))
	// A small graph can settle with a twist in it, and is cheap to try again.
	var best []Point
	least := math.Inf(1)
	for range min(8, 1+20_000/len(springs)) {
		points := make([]Point, len(p.nodes))
		for i := range points {
			points[i] = Point{random.Float64(), random.Float64()}
		}
		relax(points, springs, make([]*Point, len(points)))
		if s := strain(points, springs); s < least {
			best, least = points, s
		}
	}
	makeRoom(best)
	separate(best, make([]*Point, len(best)))
	return best
}

// springs joins all pairs if the budget allows. Otherwise each node is joined
// to those nearest it, and to a few landmarks that hold the overall shape.
func (p part) springs() []spring {
	n := len(p.nodes)
	each := max(minSprings, springBudget/n)
	nearest, landmarks := each/2, each/2
	if n/2 <= each {
		nearest, landmarks = n, 0
	}
	var springs []spring
	s := search{part: p, hops: make([]int, n)}
	for a := range n {
		for _, b := range s.from(a, nearest)[1:] {
			if landmarks > 0 || a < b {
				springs = append(springs, spring{int32(a), int32(b), float32(s.hops[b]), true})
			}
		}
	}
	toLandmark := slices.Repeat([]int{n}, n)
	for landmark := 0; landmarks > 0; landmarks-- {
		for _, a := range s.from(landmark, n)[1:] {
			springs = append(springs, spring{int32(a), int32(landmark), float32(s.hops[a]), false})
			toLandmark[a] = min(toLandmark[a], s.hops[a])
		}
		toLandmark[landmark] = 0
		landmark = slices.Index(toLandmark, slices.Max(toLandmark))
	}
	return springs
}

// search is a breadth-first search that reuses its memory.
type search struct {
	part
	// hops is the distance of each node found, and zero for the rest.
	hops  []int
	found []int
}

// from returns up to most nodes, the nearest first, starting with first itself.
func (s *search) from(first, most int) []int {
	for _, n := range s.found {
		s.hops[n] = 0
	}
	s.found = append(s.found[:0], first)
	for i := 0; i < len(s.found); i++ {
		// Starting at a different neighbour for each search keeps a hub's first
		// few from being tied to all the others.
		list := s.neighbours[s.found[i]]
		for j := range list {
			if len(s.found) == most {
				return s.found
			}
			if n := list[(j+first)%len(list)]; n != first && s.hops[n] == 0 {
				s.hops[n] = s.hops[s.found[i]] + 1
				s.found = append(s.found, n)
			}
		}
	}
	return s.found
}

// relax moves the points that are not pinned, in steps that shrink each round.
func relax(points []Point, springs []spring, pinned []*Point) {
	const lastStep = 0.03
	firstStep := 1.0
	for _, s := range springs {
		firstStep = max(firstStep, float64(s.length)*float64(s.length))
	}
	random := rand.New(rand.NewPCG(2, 2))
	for round := range rounds {
		step := firstStep * math.Pow(lastStep/firstStep, float64(round)/(rounds-1))
		random.Shuffle(len(springs), func(i, j int) { springs[i], springs[j] = springs[j], springs[i] })
		for _, s := range springs {
			length := float64(s.length)
			apart := points[s.a].minus(points[s.b])
			distance := max(apart.length(), 1e-9)
			move := apart.times(min(1, step/(length*length)) * (distance - length) / (2 * distance))
			if pinned[s.a] == nil {
				points[s.a] = points[s.a].minus(move)
			}
			if s.mutual && pinned[s.b] == nil {
				points[s.b] = points[s.b].plus(move)
			}
		}
	}
}

// strain is 0 for a picture whose distances match the springs at some scale,
// and nears 1 as they differ.
func strain(points []Point, springs []spring) float64 {
	var sum, squares float64
	for _, s := range springs {
		ratio := points[s.a].minus(points[s.b]).length() / float64(s.length)
		sum, squares = sum+ratio, squares+ratio*ratio
	}
	if squares == 0 {
		return 0
	}
	return 1 - sum*sum/(squares*float64(len(springs)))
}
