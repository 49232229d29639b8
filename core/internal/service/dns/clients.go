package dns

import (
	"net"
	"net/netip"
	"slices"

	"github.com/miekg/dns"
)

// Clients returns all the addresses of a gateway's client, or none for any other asker.
type Clients func(asker netip.Addr) []netip.Addr

// respondTo is respond for one asker. A gateway's client gets only addresses of the IP
// versions that its tunnel has, since it would try the others outside the tunnel.
func (z zone) respondTo(from net.Addr, query []byte, datagram bool) []byte {
	wire := z.respond(query, datagram)
	if wire == nil || z.names == nil || z.names.Clients == nil {
		return wire
	}
	var reply dns.Msg
	asker, _ := netip.ParseAddrPort(from.String())
	own := z.names.Clients(asker.Addr().Unmap())
	if len(own) == 0 || reply.Unpack(wire) != nil {
		return wire
	}
	reply.Answer = slices.DeleteFunc(reply.Answer, func(r dns.RR) bool {
		kind := r.Header().Rrtype
		return kind == dns.TypeA && !slices.ContainsFunc(own, netip.Addr.Is4) || kind == dns.TypeAAAA && !slices.ContainsFunc(own, netip.Addr.Is6)
	})
	reply.RecursionAvailable, reply.Compress = true, true // this is its only server
	wire, _ = reply.Pack()                                // as it was before
	return wire
}
