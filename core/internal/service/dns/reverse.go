package dns

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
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
// A network that ends inside a label is several zones. A member's address in no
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
			if member, ok := z.names.Name(prefix.Addr()); ok {
				records, apex = []dns.RR{&dns.PTR{Hdr: header(asked, dns.TypePTR, answerTTL), Ptr: member + "." + z.origin}}, name
			}
		}
		for _, network := range z.names.Networks() {
			if network.Contains(prefix.Addr()) && network.Bits() <= prefix.Bits() {
				// An address cannot be the apex, which always exists.
				depth := min((network.Bits()+tree.labelBits-1)/tree.labelBits, 8*tree.size/tree.labelBits-1)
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
