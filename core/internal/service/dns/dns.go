// Package dns answers for the names and addresses of members and records, and for
// nothing else. It never asks another server.
package dns

import (
	"context"
	"io"
	"net"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/plait-mesh/plait/core/internal/service/internal/netserve"
)

const (
	maxConnections = 64
	// idleTimeout is how long a TCP client may take over one exchange.
	idleTimeout = 10 * time.Second
	// maxDatagram fits the smallest MTU.
	maxDatagram = 1232
)

// Serve answers queries for NAME.domain until it is closed. It takes over udp
// and tcp, either of which may be nil.
func Serve(udp net.PacketConn, tcp net.Listener, domain string, names *Names) io.Closer {
	z := zone{origin: dns.CanonicalName(domain), names: names}
	g := netserve.NewGroup()
	if udp != nil {
		g.Receive(udp, func(_ context.Context, query []byte, from net.Addr) {
			if reply := z.respond(query, true); reply != nil {
				_, _ = udp.WriteTo(reply, from) // the client will ask again
			}
		})
	}
	if tcp != nil {
		g.Accept(tcp, maxConnections, z.converse)
	}
	return g
}

func (z zone) converse(_ context.Context, conn net.Conn) {
	framed := &dns.Conn{Conn: conn}
	for conn.SetDeadline(time.Now().Add(idleTimeout)) == nil {
		query, err := framed.ReadMsgHeader(nil)
		if err != nil {
			return
		}
		reply := z.respond(query, false)
		if reply == nil {
			return
		}
		if _, err := framed.Write(reply); err != nil {
			return
		}
	}
}

// respond returns nil for what is not a query, so that two servers cannot be
// set answering each other.
func (z zone) respond(wire []byte, datagram bool) []byte {
	const headerSize = 12
	var query, reply dns.Msg
	err := query.Unpack(wire)
	if len(wire) < headerSize || query.Response {
		return nil
	}
	reply.SetReply(&query)
	limit := dns.MinMsgSize
	edns, sound := optOf(&query)
	if edns != nil {
		reply.SetEdns0(maxDatagram, edns.Do())
		limit = min(int(edns.UDPSize()), maxDatagram)
	}
	switch {
	case query.Opcode != dns.OpcodeQuery:
		reply.Rcode = dns.RcodeNotImplemented
	case err != nil || !sound || len(query.Question) != 1:
		reply.Rcode = dns.RcodeFormatError
	case edns != nil && edns.Version() != 0:
		reply.Rcode = dns.RcodeBadVers
	default:
		z.answer(query.Question[0], &reply)
	}
	if datagram {
		reply.Truncate(limit)
	}
	wire, err = reply.Pack()
	if err != nil {
		return nil
	}
	return wire
}

// optOf returns a query's OPT record, and whether it keeps to RFC 6891: there is
// at most one, in the additional section, and its name is the root.
func optOf(query *dns.Msg) (opt *dns.OPT, sound bool) {
	count := 0
	for _, record := range slices.Concat(query.Answer, query.Ns, query.Extra) {
		if found, ok := record.(*dns.OPT); ok {
			opt = found
			count++
		}
	}
	return opt, count == 0 || count == 1 && opt == query.IsEdns0() && opt.Hdr.Name == "."
}
