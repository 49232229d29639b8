package directory

import (
	"net/netip"

	"github.com/plait-mesh/plait/internal/iprange"
)

// MaxGroups is how many multicast groups one record lists.
const MaxGroups = 128

func groupsOf(record [][]byte) (groups []netip.Addr) {
	for _, bytes := range record[:min(len(record), MaxGroups)] {
		if group, _ := netip.AddrFromSlice(bytes); group.IsMulticast() {
			groups = append(groups, group)
		}
	}
	return groups
}

func groupsRecord(groups []netip.Addr) (record [][]byte) {
	for _, group := range groups {
		record = append(record, group.AsSlice())
	}
	return record
}

// AddressLike returns the member's first overlay address of the same IP version as another, if it has one.
func (m *Member) AddressLike(other netip.Addr) netip.Addr {
	return iprange.AddressLike(m.Certificate.Addresses, other)
}
