package topology

import (
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
)

func generate(t testing.TB, spec string) *Graph {
	t.Helper()
	g, err := Generate(spec, 1)
	if err != nil {
		t.Fatal(err)
	}
	return g
}

// measure returns the number of parts, and the longest of all shortest paths.
func measure(g *Graph) (parts, diameter int) {
	neighbours := make([][]int, len(g.Nodes))
	for _, l := range g.Links {
		neighbours[l.A] = append(neighbours[l.A], l.B)
		neighbours[l.B] = append(neighbours[l.B], l.A)
	}
	for from := range g.Nodes {
		level := make([]int, len(g.Nodes))
		level[from] = 1
		lowest := from
		for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
			for _, n := range neighbours[queue[0]] {
				if level[n] == 0 {
					level[n] = level[queue[0]] + 1
					diameter, lowest = max(diameter, level[n]-1), min(lowest, n)
					queue = append(queue, n)
				}
			}
		}
		if lowest == from {
			parts++
		}
	}
	return parts, diameter
}

// checkInvariants holds a graph to what the doc comments of its types promise.
func checkInvariants(t *testing.T, g *Graph) {
	t.Helper()
	ids := map[string]bool{}
	for _, n := range g.Nodes {
		if n.ID == "" || ids[n.ID] {
			t.Fatalf("id %q is empty or repeats", n.ID)
		}
		ids[n.ID] = true
	}
	links := map[[2]int]bool{}
	for _, l := range g.Links {
		if l.A < 0 || l.A >= l.B || l.B >= len(g.Nodes) || l.RoundTrip < 0 || links[[2]int{l.A, l.B}] {
			t.Fatalf("link %v is out of order or range, or repeats", l)
		}
		links[[2]int{l.A, l.B}] = true
	}
}

func TestGeneratorsHaveTheirShape(t *testing.T) {
	for spec, want := range map[string][3]int{
		"line:50": {50, 49, 49}, "ring:50": {50, 50, 25}, "grid:7x7": {49, 84, 12}, "grid:2x5": {10, 13, 5},
		"star:50": {50, 49, 2}, "full:20": {20, 190, 1}, "ring:2": {2, 1, 1}, "random:4": {4, 6, 1},
	} {
		g := generate(t, spec)
		_, diameter := measure(g)
		if got := [3]int{len(g.Nodes), len(g.Links), diameter}; got != want {
			t.Errorf("%s has nodes, links and diameter %v, want %v", spec, got, want)
		}
	}
}

func TestEveryGeneratorIsConnectedAtEverySize(t *testing.T) {
	for _, gen := range generators {
		for _, size := range []string{"1", "2", "3", "5", "6", "60"} {
			spec := gen.name + ":" + size
			if gen.name == "grid" {
				spec += "x2"
			}
			g := generate(t, spec)
			checkInvariants(t, g)
			if parts, _ := measure(g); parts != 1 {
				t.Errorf("%s has %d parts", spec, parts)
			}
		}
	}
}

func TestSeedDecidesTheGraph(t *testing.T) {
	for _, spec := range []string{"random:200", "smallworld:200"} {
		other, _ := Generate(spec, 2)
		if g := generate(t, spec); !reflect.DeepEqual(g, generate(t, spec)) || reflect.DeepEqual(g, other) {
			t.Errorf("%s does not follow its seed", spec)
		}
	}
}

func TestSmallWorldDrawsByInverseDistance(t *testing.T) {
	const n = 1000
	var atDistance [n/2 + 1]float64
	for _, l := range generate(t, "smallworld:1000").Links {
		atDistance[min(l.B-l.A, n-l.B+l.A)]++
	}
	total := 0.0
	for step := 1; step < n; step++ {
		total += 1 / float64(min(step, n-step))
	}
	for from := 1; from < 256; from *= 2 {
		got, want := 0.0, 0.0
		for d := from; d < 2*from; d++ {
			got += atDistance[d]
			// Either end has 30 chances to draw the pair.
			want += n * (1 - math.Pow(1-1/(float64(d)*total), 2*30))
		}
		if math.Abs(got/want-1) > 0.06 {
			t.Errorf("%.0f links span %d to %d steps, want about %.0f", got, from, 2*from-1, want)
		}
	}
}

func TestBadSpecsSayWhatToWrite(t *testing.T) {
	for spec, want := range map[string]string{
		"ring:": "like ring:50", "ring:0": "like ring:50", "ring:-4": "like ring:50", "ring:5x5": "like ring:50",
		"grid:7": "like grid:7x7", "grid:300x300": "at most 65536", "full:1001": "at most 1000",
		"line:99999999999999999999": "at most 65536", "rnig:5": "use line:N", "ring": "use line:N",
	} {
		_, err := Generate(spec, 1)
		if err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, ErrNoGenerator) != (want == "use line:N") {
			t.Errorf("%s: got %v, want %q", spec, err, want)
		}
	}
}
