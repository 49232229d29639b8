package identity

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/internal/iprange"
)

const maxNetworks = 8

// reserved holds the ranges that no unicast route can lead to.
var reserved = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("224.0.0.0/4"),
	netip.MustParsePrefix("255.255.255.255/32"),
	netip.MustParsePrefix("::/127"),
	netip.MustParsePrefix("::ffff:0:0/96"),
	netip.MustParsePrefix("fe80::/10"),
	netip.MustParsePrefix("ff00::/8"),
}

// checkRange holds for overlay networks and subnets alike.
func checkRange(kind string, prefix netip.Prefix) error {
	if !prefix.IsValid() {
		return fmt.Errorf("a %s is not a valid CIDR", kind)
	}
	if prefix != prefix.Masked() {
		return fmt.Errorf("%s %s has host bits set; did you mean %s?", kind, prefix, prefix.Masked())
	}
	if i := slices.IndexFunc(reserved, prefix.Overlaps); i >= 0 {
		return fmt.Errorf("%s %s overlaps %s, which cannot be routed", kind, prefix, reserved[i])
	}
	return nil
}

func checkNetworks(networks []netip.Prefix) error {
	if len(networks) == 0 {
		return errors.New("a CA needs an overlay network, such as 10.99.0.0/16")
	}
	if len(networks) > maxNetworks {
		return fmt.Errorf("a CA can have %d overlay networks, not %d", maxNetworks, len(networks))
	}
	for i, network := range networks {
		if err := checkRange("network", network); err != nil {
			return err
		}
		if longest := network.Addr().BitLen() - 2; network.Bits() > longest {
			return fmt.Errorf("network %s has no room for two nodes; make it /%d or wider", network, longest)
		}
		if j := slices.IndexFunc(networks[:i], network.Overlaps); j >= 0 {
			return fmt.Errorf("networks %s and %s overlap", networks[j], network)
		}
	}
	return nil
}

// checkGrant says why a CA of these networks cannot give a node these addresses and subnets.
func checkGrant(networks, addresses, subnets []netip.Prefix) error {
	for _, address := range addresses {
		if !slices.Contains(networks, address.Masked()) {
			return outside(address.Addr(), networks)
		}
		if !iprange.Assignable(address.Masked(), address.Addr()) {
			return fmt.Errorf("address %s stands for all of %s; choose another", address.Addr(), address.Masked())
		}
	}
	for _, subnet := range subnets {
		if err := checkRange("subnet", subnet); err != nil {
			return err
		}
		if i := slices.IndexFunc(networks, subnet.Overlaps); i >= 0 {
			return fmt.Errorf("subnet %s overlaps the overlay network %s; a subnet is a LAN behind the node", subnet, networks[i])
		}
	}
	return nil
}

func outside(addr netip.Addr, networks []netip.Prefix) error {
	return fmt.Errorf("address %s is outside the CA's networks %v", addr, networks)
}
