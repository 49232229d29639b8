package topology

import "cmp"

// linkSet collects links in order, without self loops or repeats.
type linkSet struct {
	list  []Link
	index map[[2]int]int
}

// add joins two nodes. Two links with one round trip are most likely the two directions
// of one, and are merged. Of any others the faster counts.
func (s *linkSet) add(l Link) {
	if l.A > l.B {
		l.A, l.B, l.LossAB, l.LossBA = l.B, l.A, l.LossBA, l.LossAB
	}
	switch known := s.insert(l); {
	case known == nil:
	case l.RoundTrip == known.RoundTrip:
		known.Loss, known.LossAB, known.LossBA = max(known.Loss, l.Loss), max(known.LossAB, l.LossAB), max(known.LossBA, l.LossBA)
		known.Cost, known.Condition = max(known.Cost, l.Cost), cmp.Or(known.Condition, l.Condition)
		known.Bandwidth = min(cmp.Or(known.Bandwidth, l.Bandwidth), cmp.Or(l.Bandwidth, known.Bandwidth))
	case l.betterThan(*known):
		*known = l
	}
}

// addDirected keeps the best of the parallel links that run from A to B.
func (s *linkSet) addDirected(l Link) {
	if known := s.insert(l); known != nil && l.betterThan(*known) {
		*known = l
	}
}

// insert adds a link unless its ends, in this order, have one already, which it returns.
func (s *linkSet) insert(l Link) *Link {
	if l.A == l.B {
		return nil
	}
	ends := [2]int{l.A, l.B}
	if i, repeated := s.index[ends]; repeated {
		return &s.list[i]
	}
	if s.index == nil {
		s.index = map[[2]int]int{}
	}
	s.index[ends] = len(s.list)
	s.list = append(s.list, l)
	return nil
}

func (l Link) betterThan(other Link) bool {
	if l.RoundTrip != other.RoundTrip {
		return other.RoundTrip == 0 || l.RoundTrip > 0 && l.RoundTrip < other.RoundTrip
	}
	if (l.Condition == "") != (other.Condition == "") {
		return l.Condition == ""
	}
	return cmp.Or(cmp.Compare(l.Loss, other.Loss), cmp.Compare(l.Cost, other.Cost), cmp.Compare(other.Bandwidth, l.Bandwidth)) < 0
}
