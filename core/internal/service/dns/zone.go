package dns

import (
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
	origin   string // lower case, with its final dot
	names    *Names
	upstream Upstream
}

func (z zone) answer(q dns.Question, reply *dns.Msg) {
	if z.names == nil {
		reply.Rcode = dns.RcodeRefused
		return
	}
	name := dns.CanonicalName(q.Name)
	records, apex, exists := z.reverse(q.Name, name)
	if apex == "" && dns.IsSubDomain(z.origin, name) {
		host := strings.TrimSuffix(strings.TrimSuffix(name, z.origin), ".")
		records, apex, exists = z.addresses(q.Name, host), z.origin, z.names.encloses(host)
	}
	if apex == "" || q.Qclass != dns.ClassINET && q.Qclass != dns.ClassANY || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR {
		reply.Rcode = dns.RcodeRefused
		return
	}
	self := z.names.members.Self()
	server := self + "." + z.origin
	if name == apex {
		records = append(records, z.soa(q.Name), &dns.NS{Hdr: header(q.Name, dns.TypeNS, answerTTL), Ns: server})
	}
	reply.Authoritative = true
	if len(records) == 0 && !exists {
		reply.Rcode = dns.RcodeNameError
	}
	reply.Answer = slices.DeleteFunc(records, func(r dns.RR) bool { return q.Qtype != dns.TypeANY && q.Qtype != r.Header().Rrtype })
	if len(reply.Answer) == 0 {
		reply.Ns = []dns.RR{z.soa(apex)}
	} else if q.Qtype == dns.TypeNS {
		reply.Extra = append(z.addresses(server, self), reply.Extra...)
	}
}

// addresses returns a host's records, under a name that is spelt as it was asked.
func (z zone) addresses(asked, host string) (records []dns.RR) {
	for _, address := range z.names.Addresses(host) {
		if address.Is4() {
			records = append(records, &dns.A{Hdr: header(asked, dns.TypeA, answerTTL), A: address.AsSlice()})
		} else {
			records = append(records, &dns.AAAA{Hdr: header(asked, dns.TypeAAAA, answerTTL), AAAA: address.AsSlice()})
		}
	}
	return records
}

func (z zone) soa(apex string) dns.RR {
	return &dns.SOA{Hdr: header(apex, dns.TypeSOA, absenceTTL), Ns: z.origin, Mbox: ".", Serial: 1, Minttl: absenceTTL}
}

func header(name string, recordType uint16, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: recordType, Class: dns.ClassINET, Ttl: ttl}
}
