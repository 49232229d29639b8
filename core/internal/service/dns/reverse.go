package dns

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/plait-mesh/plait/internal/iprange"
)

// reverseTree is how the names under one suffix spell addresses.
type reverseTree struct {
	suffix string
	// Each label stands for labelBits of an address of size bytes, in this base.
	size, labelBits, base int
}

var reverseTrees = []reverseTree{{".in-addr.arpa.", 4, 8, 10}, {".ip6.arpa.", 16, 4, 16}}

// reverse returns the records of a name in a reverse zone, and that zone's apex,
// which is empty if the name is in none of ours. A name with addresses beneath it
// exists even with no record, or resolvers would deny those too (RFC 8020).
//
// A network that ends inside a label is several zones. An address in no
// network is a zone by itself.
func (z zone) reverse(asked, name string) (records []dns.RR, apex string, exists bool) {
	for _, tree := range reverseTrees {
		if !strings.HasSuffix(name, tree.suffix) {
			continue
		}
		labels := dns.SplitDomainName(strings.TrimSuffix(name, tree.suffix))
		prefix := tree.prefix(labels)
		whole := prefix.Bits() == len(labels)*tree.labelBits
		if whole && prefix.IsSingleIP() {
			if host, ok := z.names.of(prefix.Addr()); ok {
				records, apex = []dns.RR{&dns.PTR{Hdr: header(asked, dns.TypePTR, answerTTL), Ptr: host + "." + z.origin}}, name
			}
		}
		for _, network := range z.names.members.Networks() {
			if iprange.Within(prefix, network) {
				// An address cannot be the apex, which always exists.
				depth := min(tree.depth(network), 8*tree.size/tree.labelBits-1)
				return records, strings.Join(labels[len(labels)-depth:], ".") + tree.suffix, whole && !prefix.IsSingleIP()
			}
		}
	}
	return records, apex, false
}

// prefix returns what the labels spell, from the last, as far as they are well formed.
func (t reverseTree) prefix(labels []string) netip.Prefix {
	address, bits := make([]byte, t.size), 0
	for _, label := range slices.Backward(labels) {
		value, err := strconv.ParseUint(label, t.base, t.labelBits)
		if err != nil || strconv.FormatUint(value, t.base) != label || bits == 8*t.size {
			break
		}
		address[bits/8] |= byte(value << (8 - t.labelBits - bits%8))
		bits += t.labelBits
	}
	first, _ := netip.AddrFromSlice(address)
	return netip.PrefixFrom(first, bits)
}

// depth is how many labels it takes to spell a network.
func (t reverseTree) depth(network netip.Prefix) int {
	return (network.Bits() + t.labelBits - 1) / t.labelBits
}

// ReverseDomains returns the domains, with no final dot, that hold the reverse names of
// a network's addresses and of no others. There are at most 128.
func ReverseDomains(network netip.Prefix) (domains []string) {
	tree := reverseTrees[0]
	if network.Addr().Is6() {
		tree = reverseTrees[1]
	}
	depth, address := tree.depth(network), network.Masked().Addr().AsSlice()
	for i := range 1 << (depth*tree.labelBits - network.Bits()) {
		domain := strings.Trim(tree.suffix, ".")
		for label := range depth {
			bit := label * tree.labelBits
			value := int(address[bit/8]) >> (8 - tree.labelBits - bit%8) & (1<<tree.labelBits - 1)
			if label == depth-1 {
				value += i
			}
			domain = strconv.FormatInt(int64(value), tree.base) + "." + domain
		}
		domains = append(domains, domain)
	}
	return domains
}
