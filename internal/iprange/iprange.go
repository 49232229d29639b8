// Package iprange does arithmetic on prefixes, and knows which addresses are the internet's.
package iprange

import (
	"net/netip"
	"slices"

	"go4.org/netipx"
)

// Everything is all of IPv4, and all of IPv6.
var Everything = parse("0.0.0.0/0", "::/0")

// Private is what no router on the internet carries, multicast included.
var Private = parse(
	"0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12", "192.0.0.0/24",
	"192.168.0.0/16", "224.0.0.0/3", "::/3", "4000::/2", "8000::/1",
)

// Multicast is every group.
var Multicast = parse("224.0.0.0/4", "ff00::/8")

// LinkScope is what a machine reaches on a link with no route: link-local addresses, multicast and broadcast.
var LinkScope = parse("169.254.0.0/16", "224.0.0.0/4", "255.255.255.255/32", "fe80::/10", "ff00::/8")

func parse(texts ...string) (prefixes []netip.Prefix) {
	for _, text := range texts {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}

// IsPublic reports whether an address may be that of a host on the internet.
func IsPublic(address netip.Addr) bool { return !Covers(Private, address) }

// Covers reports whether one of the prefixes holds an address.
func Covers(prefixes []netip.Prefix, address netip.Addr) bool {
	for _, prefix := range prefixes {
		if prefix.Contains(address) {
			return true
		}
	}
	return false
}

// Host returns the prefix of one address.
func Host(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }

// Assignable reports whether a host in a network may have an address: any but the
// network's first, and IPv4's broadcast address.
func Assignable(network netip.Prefix, address netip.Addr) bool {
	return network.Contains(address) && address != network.Addr() && (address.Is6() || address != netipx.PrefixLastIP(network))
}

// AddressLike returns the first of an interface's addresses that has the IP version of
// another. It is not valid if there is none.
func AddressLike(own []netip.Prefix, other netip.Addr) netip.Addr {
	for _, prefix := range own {
		if prefix.Addr().Is4() == other.Is4() {
			return prefix.Addr()
		}
	}
	return netip.Addr{}
}

// Within reports whether all of inner lies in outer.
func Within(inner, outer netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Overlaps(inner)
}

// WithinAny reports whether all of inner lies in one of several prefixes.
func WithinAny(inner netip.Prefix, outers []netip.Prefix) bool {
	return slices.ContainsFunc(outers, func(outer netip.Prefix) bool { return Within(inner, outer) })
}

// Halves splits a prefix that has more than one address.
func Halves(prefix netip.Prefix) []netip.Prefix {
	bits := prefix.Bits() + 1
	return []netip.Prefix{netip.PrefixFrom(prefix.Addr(), bits), netip.PrefixFrom(netipx.PrefixLastIP(prefix), bits).Masked()}
}

// Distinct sorts prefixes in place, and drops the repeats.
func Distinct(prefixes []netip.Prefix) []netip.Prefix {
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return slices.Compact(prefixes)
}

// Subtract returns, in order, the fewest prefixes that cover all of from but the holes.
func Subtract(from, holes []netip.Prefix) []netip.Prefix {
	var b netipx.IPSetBuilder
	for _, prefix := range from {
		b.AddPrefix(prefix.Masked())
	}
	for _, hole := range holes {
		if slices.ContainsFunc(from, hole.Overlaps) {
			b.RemovePrefix(hole.Masked())
		}
	}
	set, _ := b.IPSet() // an invalid prefix is left out
	return set.Prefixes()
}
