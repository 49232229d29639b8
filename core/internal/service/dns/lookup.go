package dns

import (
	"context"
	"net"
	"net/netip"

	"github.com/miekg/dns"
)

// lookupTries of each question see it through a lossy path.
const lookupTries = 3

// Dial opens a connection to an "ip:port".
type Dial func(ctx context.Context, network, address string) (net.Conn, error)

// Lookup asks one server for a host's addresses, those of IPv4 first. Unlike the standard
// resolver it reads nothing of the machine's, and so works in virtual time too.
func Lookup(ctx context.Context, dial Dial, server netip.AddrPort, host string) (addresses []netip.Addr) {
	for _, kind := range []uint16{dns.TypeA, dns.TypeAAAA} {
		reply := answerTo(ctx, dial, server, new(dns.Msg).SetQuestion(dns.Fqdn(host), kind).SetEdns0(maxDatagram, false))
		if reply == nil {
			break
		}
		for _, record := range reply.Answer {
			var ip net.IP
			switch record := record.(type) {
			case *dns.A:
				ip = record.A
			case *dns.AAAA:
				ip = record.AAAA
			}
			if address, ok := netip.AddrFromSlice(ip); ok {
				addresses = append(addresses, address.Unmap())
			}
		}
	}
	return addresses
}

// answerTo returns nil if no whole answer comes.
func answerTo(ctx context.Context, dial Dial, server netip.AddrPort, message *dns.Msg) *dns.Msg {
	query, err := message.Pack()
	if err != nil {
		return nil
	}
	network := "udp"
	for range lookupTries {
		var reply dns.Msg
		if wire, err := exchange(ctx, dial, network, server, query); err != nil || reply.Unpack(wire) != nil {
			continue
		}
		if !reply.Truncated {
			return &reply
		}
		network = "tcp"
	}
	return nil
}
