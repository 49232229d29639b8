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

// name is what a picture calls the node.
func (n Node) name() string { return oneLine(cmp.Or(n.Label, n.ID)) }

// oneLine leaves only characters that XML allows, and no line end.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == 0xfffe || r == 0xffff {
			return ' '
		}
		return r
	}, text)
}

// caption is the round trip and whatever is wrong with the link, or empty if nothing is known.
func (l Link) caption() string {
	var parts []string
	if l.RoundTrip > 0 {
		parts = append(parts, latency(l.RoundTrip))
	}
	if l.Loss > 0 {
		parts = append(parts, percent(l.Loss)+" loss")
	}
	if l.Cost > 0 {
		parts = append(parts, "cost "+latency(l.Cost))
	}
	if l.Condition != "" {
		parts = append(parts, oneLine(string(l.Condition)))
	}
	return strings.Join(parts, ", ")
}

// tooltip adds each direction's loss to a link's caption.
func (g *Graph) tooltip(l Link) string {
	if l.LossAB == 0 && l.LossBA == 0 {
		return l.caption()
	}
	return fmt.Sprintf("%s; loses %s to %s and %s to %s", l.caption(), percent(l.LossAB), g.Nodes[l.B].name(), percent(l.LossBA), g.Nodes[l.A].name())
}

func percent(share float64) string { return fmt.Sprintf("%.3g%%", 100*share) }

// latency spells a time with no more digits than matter.
func latency(d time.Duration) string {
	ms := float64(d) / float64(time.Millisecond)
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
