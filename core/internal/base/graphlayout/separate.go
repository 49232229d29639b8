package graphlayout

import "math"

// spacing is the distance that a picture tries to keep between any two nodes.
const spacing = 0.6

// makeRoom enlarges a picture until its nodes could all keep their spacing.
func makeRoom(points []Point) {
	shift(points, centre(points).times(-1))
	var squares float64
	for _, p := range points {
		squares += p.X*p.X + p.Y*p.Y
	}
	n := float64(len(points))
	discArea := 2 * math.Pi * squares / n
	scale := max(1, math.Sqrt(1.2*n*spacing*spacing/discArea))
	for i, p := range points {
		points[i] = p.times(scale)
	}
}

// separate pushes apart the points that crowd each other, except pinned ones.
func separate(points []Point, pinned []*Point) {
	const (
		// crowd bounds the work where very many points share a cell.
		crowd       = 24
		goldenAngle = 2.399963229728653
	)
	type cell struct{ x, y int32 }
	cellOf := func(p Point) cell { return cell{int32(math.Floor(p.X / spacing)), int32(math.Floor(p.Y / spacing))} }
	// Each cell has a list, threaded through before. Indexes are stored plus one.
	last := make(map[cell]int, len(points))
	before := make([]int, len(points))
	for range min(200, 10+200_000/len(points)) {
		clear(last)
		worst := 0.0
		for a := range points {
			home := cellOf(points[a])
			for i := range int32(9) {
				b := last[cell{home.x + i%3 - 1, home.y + i/3 - 1}] - 1
				for seen := 0; b >= 0 && seen < crowd; b, seen = before[b]-1, seen+1 {
					apart := points[a].minus(points[b])
					distance := apart.length()
					if distance >= spacing || pinned[a] != nil && pinned[b] != nil {
						continue
					}
					worst = max(worst, spacing-distance)
					// The nudge parts points that coincide, or lie in one line.
					apart = apart.plus(polar(goldenAngle * float64(a+b)).times(0.01))
					push := apart.times((spacing - distance) / 2 / max(apart.length(), 1e-9))
					if pinned[a] == nil {
						points[a] = points[a].plus(push)
					}
					if pinned[b] == nil {
						points[b] = points[b].minus(push)
					}
				}
			}
			before[a], last[home] = last[home], a+1
		}
		if worst < spacing/20 {
			return
		}
	}
}
