package wireguard

import (
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/internal/iprange"
)

// AllowedIPs returns what a client with some addresses is to send through its tunnel:
// the networks of its IP versions. The gateway's endpoint is left out if it is an
// address, since wg-quick would send the tunnel's own datagrams into the tunnel.
func AllowedIPs(networks []netip.Prefix, addresses []netip.Addr, endpoint string) []netip.Prefix {
	var wanted, holes []netip.Prefix
	for _, network := range networks {
		if slices.ContainsFunc(addresses, func(own netip.Addr) bool { return own.Is4() == network.Addr().Is4() }) {
			wanted = append(wanted, network.Masked())
		}
	}
	if gateway, err := netip.ParseAddrPort(endpoint); err == nil {
		holes = append(holes, iprange.Host(gateway.Addr()))
	}
	return iprange.Subtract(wanted, holes)
}
