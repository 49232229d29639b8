package config

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/plait-mesh/plait/internal/iprange"
)

const (
	maxGroups        = 64
	maxMulticastRate = 1_000_000
)

// Multicast says which groups the mesh carries. With none, it is off.
type Multicast struct {
	// Groups are ranges of multicast addresses.
	Groups []netip.Prefix
	// Rate is how many packets a second the node sends to groups, and takes from each
	// member. Zero is 1,000.
	Rate int
}

func (l *loader) decodeMulticast() {
	b, m := l.root.block("multicast"), &l.config.Multicast
	setList(b, "groups", &m.Groups, maxGroups, textual(parseGroups))
	set(b, "rate", &m.Rate, between(1, maxMulticastRate))
	// A rate alone is for the groups of a policy.
	if b.present && b.attributes["rate"] == nil {
		b.require("groups", `["224.0.0.251", "ff02::fb"]`)
	}
}

func mergeMulticast(c, policy *Config) {
	c.Multicast = Multicast{
		Groups: ownFirst(c.Multicast.Groups, policy.Multicast.Groups, netip.Prefix.String),
		Rate:   cmp.Or(c.Multicast.Rate, policy.Multicast.Rate),
	}
}

func parseGroups(text string) (netip.Prefix, error) {
	groups, err := parseCIDR(text)
	switch {
	case groups.IsValid() && err != nil && groups.Addr().IsMulticast():
		return groups, err
	case err != nil || !iprange.WithinAny(groups, iprange.Multicast):
		return groups, fmt.Errorf(`%.70q is not a multicast address, or a range of them, such as "224.0.0.251", "ff02::fb" or "239.0.0.0/8"`, text)
	case groups.Bits() >= 16 && groups.Addr().IsInterfaceLocalMulticast():
		return groups, fmt.Errorf("%q is interface-local, and never leaves its machine", text)
	}
	return groups, nil
}
