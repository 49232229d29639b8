package graphlayout

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func ring(n int) (links [][2]int) {
	for i := range n {
		links = append(links, [2]int{i, (i + 1) % n})
	}
	return links
}

func numbered(n int) (names []string) {
	for i := range n {
		names = append(names, strconv.Itoa(i))
	}
	return names
}

// closest is NaN if any point is.
func closest(points []Point) float64 {
	least := math.Inf(1)
	for i, a := range points {
		for _, b := range points[:i] {
			least = min(least, a.minus(b).length())
		}
	}
	return least
}

// unevenness is how much further the furthest point is from the centre than the nearest.
func unevenness(points []Point) float64 {
	middle := centre(points)
	var radii []float64
	for _, p := range points {
		radii = append(radii, p.minus(middle).length())
	}
	return slices.Max(radii)/slices.Min(radii) - 1
}

func TestARingIsDrawnRound(t *testing.T) {
	for _, n := range []int{3, 5, 6, 40, 200, 800} {
		if u := unevenness(Arrange(n, ring(n), nil)); !(u < 0.1) {
			t.Errorf("a ring of %d is %.0f%% out of round", n, 100*u)
		}
	}
}

func TestNodesKeepApartInAnyGraph(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for trial := range 40 {
		n := 1 + random.IntN(60)
		var links [][2]int
		for range random.IntN(4 * n) {
			// Few links leave many parts, and low numbers become hubs.
			if a, b := random.IntN(1+trial%n), random.IntN(n); a != b {
				links = append(links, [2]int{a, b})
			}
		}
		points := Arrange(n, links, nil)
		if d := closest(points); !(d > 0.8*spacing) {
			t.Errorf("trial %d: two of %d nodes are %.2f apart", trial, n, d)
		}
		if !slices.Equal(points, Arrange(n, links, nil)) {
			t.Errorf("trial %d: a second picture differs", trial)
		}
	}
}

func TestAPictureTurnsToResembleAnother(t *testing.T) {
	for _, clockwise := range []float64{1, -1} {
		like := map[int]Point{}
		for i := 0; i < 12; i += 2 {
			like[i] = polar(1 + clockwise*float64(i)*math.Pi/6).times(50)
		}
		points := Arrange(12, ring(12), like)
		shift(points, centre(points).times(-1))
		for i, want := range like {
			if got := points[i].times(50 / points[i].length()); got.minus(want).length() > 5 {
				t.Errorf("node %d lies towards %v, want %v", i, got, want)
			}
		}
	}
}

func TestABoardHoldsStillThroughFaults(t *testing.T) {
	var b Board
	names := numbered(21)
	first := b.Update(names[:20], ring(20))
	for _, step := range []struct {
		what  string
		nodes int
		links [][2]int
	}{
		{"a link is cut", 20, ring(20)[1:]},
		{"it comes back", 20, ring(20)},
		{"a node leaves", 19, ring(20)[:18]},
		{"it comes back", 20, ring(20)},
		{"a new one joins", 21, append(ring(20), [2]int{7, 20})},
	} {
		points := b.Update(names[:step.nodes], step.links)
		if n := min(step.nodes, 20); !slices.Equal(points[:n], first[:n]) {
			t.Fatalf("nodes move when %s", step.what)
		}
		if step.nodes == 21 && (points[20].minus(points[7]).length() > 2 || closest(points) < spacing/2) {
			t.Errorf("the new node is at %v, and its neighbour at %v", points[20], points[7])
		}
	}
}

func TestABoardIsRedrawnOnceItIsSpoilt(t *testing.T) {
	var b Board
	b.Update(nil, nil)
	for n := 1; n <= 12; n++ {
		b.Update(numbered(n), ring(n)[:n-1])
	}
	if u := unevenness(b.Update(numbered(12), ring(12))); !(u < 0.1) {
		t.Errorf("a line that closed into a ring is %.0f%% out of round", 100*u)
	}
}

func TestABoardForgetsNodesThatLeftLongAgo(t *testing.T) {
	var b Board
	for i := range 2 * maxAbsent {
		b.Update([]string{"hub", strconv.Itoa(i)}, [][2]int{{0, 1}})
	}
	if len(b.places) > maxAbsent+2 {
		t.Errorf("it remembers %d places", len(b.places))
	}
}

func BenchmarkArrange(b *testing.B) {
	for _, n := range []int{200, 2000} {
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			for b.Loop() {
				Arrange(n, ring(n), nil)
			}
		})
	}
}
