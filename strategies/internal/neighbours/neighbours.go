// Package neighbours keeps a strategy's links in order of id, so that a walk over
// them gives the same actions every time.
package neighbours

import (
	"cmp"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// Link is one life of a link. A strategy embeds it in what it keeps for a neighbour.
type Link struct {
	Neighbour routing.NodeID
	// Down stays set once the link has left its [List], so state that points here
	// does not carry over to the next link to the same neighbour.
	Down bool
}

func (l *Link) link() *Link { return l }

// Embedder is a pointer to a struct that embeds a [Link].
type Embedder interface{ link() *Link }

// List has the links that are up, which the host limits. Range over it freely,
// but change it only by its methods.
type List[L Embedder] []L

// Add takes in a link, unless there is one to its neighbour.
func (s *List[L]) Add(l L) (added bool) {
	i, known := s.Search(l.link().Neighbour)
	if !known {
		*s = slices.Insert(*s, i, l)
	}
	return !known
}

// Remove marks a neighbour's link down and returns it, or nil if there is none.
func (s *List[L]) Remove(neighbour routing.NodeID) (l L) {
	if i, known := s.Search(neighbour); known {
		l = (*s)[i]
		l.link().Down = true
		*s = slices.Delete(*s, i, i+1)
	}
	return l
}

// To returns the link to a neighbour, or nil.
func (s List[L]) To(neighbour routing.NodeID) (l L) {
	if i, known := s.Search(neighbour); known {
		l = s[i]
	}
	return l
}

// Search counts the neighbours below an id, and reports whether it is one itself.
func (s List[L]) Search(id routing.NodeID) (below int, known bool) {
	return slices.BinarySearchFunc(s, id, func(l L, id routing.NodeID) int { return cmp.Compare(l.link().Neighbour, id) })
}

// RoundTrip is the time to base a link's timeouts on. Its cost is no time once loss
// or the operator has raised it, but is all that a host of the first release gives.
func RoundTrip(cost time.Duration, figures routing.Link) time.Duration {
	return cmp.Or(figures.RoundTrip, cost)
}
