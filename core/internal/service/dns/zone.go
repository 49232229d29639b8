package dns

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// How many seconds an answer may be kept. A member that is missing now may be
// about to join.
const (
	answerTTL  = 60
	absenceTTL = 5
)

type zone struct {
	origin string // lower case, with its final dot
	names  Names
}

func (z zone) answer(q dns.Question, reply *dns.Msg) {
	records, apex := z.records(q.Name)
	if apex == "" || q.Qclass != dns.ClassINET && q.Qclass != dns.ClassANY || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR {
		reply.Rcode = dns.RcodeRefused
		return
	}
	reply.Authoritative = true
	if len(records) == 0 {
		reply.Rcode = dns.RcodeNameError
	}
	reply.Answer = slices.DeleteFunc(records, func(r dns.RR) bool { return q.Qtype != dns.TypeANY && q.Qtype != r.Header().Rrtype })
	if len(reply.Answer) == 0 {
		reply.Ns = []dns.RR{z.soa(apex)}
	}
}

// records returns all that a name has, spelt as it was asked, and the apex of
// its zone. The apex is empty for a name that is not ours to answer for. Each
// member's reverse name is a zone by itself.
func (z zone) records(asked string) (records []dns.RR, apex string) {
	name := dns.CanonicalName(asked)
	if address, ok := reversed(name); ok {
		if member, ok := z.names.Name(address); ok {
			return []dns.RR{&dns.PTR{Hdr: header(asked, dns.TypePTR, answerTTL), Ptr: member + "." + z.origin}}, name
		}
	}
	if name == z.origin {
		return []dns.RR{z.soa(asked)}, z.origin
	}
	if !dns.IsSubDomain(z.origin, name) {
		return nil, ""
	}
	for _, address := range z.names.Addresses(strings.TrimSuffix(name, "."+z.origin)) {
		if address.Is4() {
			records = append(records, &dns.A{Hdr: header(asked, dns.TypeA, answerTTL), A: address.AsSlice()})
		} else {
			records = append(records, &dns.AAAA{Hdr: header(asked, dns.TypeAAAA, answerTTL), AAAA: address.AsSlice()})
		}
	}
	return records, z.origin
}

func (z zone) soa(apex string) dns.RR {
	return &dns.SOA{Hdr: header(apex, dns.TypeSOA, absenceTTL), Ns: z.origin, Mbox: ".", Serial: 1, Minttl: absenceTTL}
}

func header(name string, recordType uint16, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: recordType, Class: dns.ClassINET, Ttl: ttl}
}

// reversed returns the address that a name under in-addr.arpa or ip6.arpa stands for.
func reversed(name string) (netip.Addr, bool) {
	labels := dns.SplitDomainName(name)
	slices.Reverse(labels)
	var text string
	switch len(labels) {
	case 2 + 4:
		text = strings.Join(labels[2:], ".")
	case 2 + 32:
		for group := range slices.Chunk(labels[2:], 4) {
			text += ":" + strings.Join(group, "")
		}
		text = text[1:]
	}
	// Going back again checks the suffix and every label's form.
	address, err := netip.ParseAddr(text)
	canonical, _ := dns.ReverseAddr(text)
	return address, err == nil && canonical == name
}
