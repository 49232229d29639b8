package topology

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/width"

	"github.com/plait-mesh/plait/core/internal/base/graphlayout"
)

// name is what a picture calls the node: one line, of characters that XML allows.
func (n Node) name() string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == 0xfffe || r == 0xffff {
			return ' '
		}
		return r
	}, cmp.Or(n.Label, n.ID))
}

// latency spells the round trip with no more digits than matter.
func (l Link) latency() string {
	ms := float64(l.RoundTrip) / float64(time.Millisecond)
	switch {
	case ms < 1:
		return fmt.Sprintf("%.2f ms", ms)
	case ms < 10:
		return fmt.Sprintf("%.1f ms", ms)
	}
	return fmt.Sprintf("%.0f ms", ms)
}

// textWidth estimates, generously, the width of text in a sans-serif font of size 1.
func textWidth(text string) float64 {
	total := 0.0
	for _, r := range text {
		switch {
		case width.LookupRune(r).Kind() == width.EastAsianWide, strings.ContainsRune("mwMW", r):
			total++
		case unicode.IsUpper(r):
			total += 0.72
		case strings.ContainsRune(" .,:-fijlrt", r):
			total += 0.38
		default:
			total += 0.63
		}
	}
	return total
}

// sheet remembers which parts of a picture are taken, in squares of a few pixels.
type sheet struct {
	width, height float64
	taken         map[[2]int]bool
}

// claim takes the box around a centre, if it is free and on the sheet or force is set.
func (s *sheet) claim(centre graphlayout.Point, width, height float64, force bool) bool {
	const square = 3
	left, top := centre.X-width/2, centre.Y-height/2
	if !force && (left < 0 || top < 0 || left+width > s.width || top+height > s.height) {
		return false
	}
	var squares [][2]int
	for x := math.Floor(left / square); x*square < left+width; x++ {
		for y := math.Floor(top / square); y*square < top+height; y++ {
			at := [2]int{int(x), int(y)}
			if s.taken[at] && !force {
				return false
			}
			squares = append(squares, at)
		}
	}
	for _, at := range squares {
		s.taken[at] = true
	}
	return true
}
