package neighbours

import (
	"slices"
	"testing"

	"github.com/plait-mesh/plait/core/routing"
)

type state struct{ Link }

func to(neighbour routing.NodeID) *state { return &state{Link{Neighbour: neighbour}} }

func TestLinksStayInOrderAndNoneIsReplaced(t *testing.T) {
	var list List[*state]
	low, middle, high := to(2), to(5), to(9)
	if !list.Add(middle) || !list.Add(high) || !list.Add(low) || list.Add(to(5)) {
		t.Error("Add does not tell new neighbours from known ones")
	}
	if !slices.Equal(list, List[*state]{low, middle, high}) || list.To(5) != middle || list.To(6) != nil {
		t.Errorf("the list is %v", list)
	}
	if below, known := list.Search(6); below != 2 || known {
		t.Errorf("Search(6) = %d, %t", below, known)
	}
}

func TestALinkStaysDownWhenItsNeighbourReturns(t *testing.T) {
	var list List[*state]
	first := to(5)
	list.Add(first)
	if list.Remove(5) != first || list.Remove(5) != nil {
		t.Error("Remove does not return the link exactly once")
	}
	if list.Add(to(5)); !first.Down || list.To(5).Down {
		t.Error("the two lives are mixed up")
	}
}
