// Package dns answers for the names and addresses of members and records. It asks
// another server only for an exit, or for the client of an exit or a gateway.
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
// and tcp, either of which may be nil. What it would refuse goes to upstream, if that has a
// server for the client. With no names, that is everything.
func Serve(udp net.PacketConn, tcp net.Listener, domain string, names *Names, upstream Upstream) io.Closer {
	z := zone{origin: dns.CanonicalName(domain), names: names, upstream: upstream}
	g := netserve.NewGroup()
	if udp != nil {
		slots := make(chan struct{}, maxForwarded)
		g.Receive(udp, func(_ context.Context, query []byte, from net.Addr) {
			// If an answer is lost, or there is no room, the client will ask again.
			reply := z.respondTo(from, query, true)
			if servers := upstream.serversFor(from, reply); len(servers) > 0 {
				query = slices.Clone(query)
				g.TryGo(slots, func(ctx context.Context) { _, _ = udp.WriteTo(forward(ctx, "udp", servers, query, reply), from) })
			} else if reply != nil {
				_, _ = udp.WriteTo(reply, from)
			}
		})
	}
	if tcp != nil {
		g.Accept(tcp, maxConnections, z.serveConn)
	}
	return g
}

func (z zone) serveConn(ctx context.Context, conn net.Conn) {
	framed := &dns.Conn{Conn: conn}
	for conn.SetDeadline(time.Now().Add(idleTimeout)) == nil {
		query, err := framed.ReadMsgHeader(nil)
		if err != nil {
			return
		}
		reply := z.respondTo(conn.RemoteAddr(), query, false)
		if reply == nil {
			return
		}
		if servers := z.upstream.serversFor(conn.RemoteAddr(), reply); len(servers) > 0 {
			reply = forward(ctx, "tcp", servers, query, reply)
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
