package underlay

import (
	"net"
	"net/netip"
	"slices"
)

// MaxUplinks is how many one owner may have.
const MaxUplinks = 8

// Uplink is one of the machine's ways out.
type Uplink struct {
	Interface string
	// Gateway, if valid, stands in for the default route of its family.
	Gateway netip.Addr
}

// Survey is the machine's interfaces at one moment.
type Survey struct {
	// Uplinks are in the order that they were asked for.
	Uplinks []UplinkState
	// Networks are those of all other interfaces.
	Networks []netip.Prefix
}

// UplinkState is what has become of an [Uplink].
type UplinkState struct {
	// Addresses is empty while the interface is absent or down.
	Addresses []netip.Addr
	// Fault, unless empty, says why its packets may leave by another interface.
	Fault string
}

// RouteUplinks implements [Network].
func (System) RouteUplinks(owner uint32, uplinks []Uplink) Survey {
	survey, indexes := Survey{Uplinks: make([]UplinkState, len(uplinks))}, make([]int, len(uplinks))
	var interfaces []net.Interface
	if len(uplinks) > 0 {
		interfaces, _ = net.Interfaces() // with none, every uplink is absent
	}
	for _, device := range interfaces {
		if device.Flags&net.FlagUp == 0 {
			continue
		}
		place := slices.IndexFunc(uplinks, func(u Uplink) bool { return u.Interface == device.Name })
		for _, prefix := range prefixesOf(device) {
			if place < 0 {
				survey.Networks = append(survey.Networks, prefix.Masked())
			} else if prefix.Addr().IsGlobalUnicast() {
				indexes[place] = device.Index
				survey.Uplinks[place].Addresses = append(survey.Uplinks[place].Addresses, prefix.Addr())
			}
		}
	}
	routeBySource(owner, uplinks, indexes, &survey)
	return survey
}

func prefixesOf(device net.Interface) (prefixes []netip.Prefix) {
	addresses, _ := device.Addrs() // it has just gone
	for _, address := range addresses {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
}
