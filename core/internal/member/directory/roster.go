package directory

import (
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// roster is what follows from the members' certificates alone. Links change far more
// often than those, so one directory hands it on to the next. A place is one in All.
type roster struct {
	places    map[routing.NodeID]int32
	byAddress map[netip.Addr]int32
	granted   []int32 // those with a subnet or an exit
}

func newRoster(self *Member, all []*Member) *roster {
	r := &roster{
		places:    make(map[routing.NodeID]int32, len(all)),
		byAddress: make(map[netip.Addr]int32, len(all)*len(self.Certificate.Addresses)),
	}
	// Of two members that have one address, from two CAs, the lower id has it.
	for place, m := range slices.Backward(all) {
		r.places[m.ID] = int32(place)
		for _, own := range m.Certificate.Addresses {
			if m != self {
				r.byAddress[own.Addr()] = int32(place)
			}
		}
		if m.Certificate.Exit || len(m.Certificate.Subnets) > 0 {
			r.granted = append(r.granted, int32(place))
		}
	}
	slices.Reverse(r.granted)
	return r
}

// SameMembers reports whether two directories are known to have the same members, with
// the same certificates. It takes no time. other may be nil.
func (d *Directory) SameMembers(other *Directory) bool {
	return other != nil && d.roster == other.roster
}
