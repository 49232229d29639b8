package directory

import (
	"net/netip"
	"slices"
	"testing"
)

func TestARecordYieldsOnlyGroupsAndOnlySoMany(t *testing.T) {
	m := member(7)
	groups := slices.Repeat([]netip.Addr{netip.MustParseAddr("224.0.0.251"), netip.MustParseAddr("ff02::fb")}, MaxGroups)
	m.Listens = append([]netip.Addr{netip.MustParseAddr("10.99.0.1"), {}}, groups...)
	if parsed, err := Parse(m.Certificate, m.Record()); err != nil || !slices.Equal(parsed.Listens, groups[:MaxGroups-2]) {
		t.Errorf("parsed %+v, %v", parsed, err)
	}
}
