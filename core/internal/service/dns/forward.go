package dns

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
)

const (
	// maxForwarded is how many datagrams may wait for another server's answer.
	maxForwarded = 256
	maxUpstream  = 3
	// eachServer leaves time for a second before a client's usual 5 s are over.
	eachServer = 2 * time.Second
	// rcodeAt is the byte of a message whose low bits are its response code.
	rcodeAt, rcodeMask = 3, 0x0f
)

// Upstream returns the servers to ask for a client, in order. It may be nil, for none.
type Upstream func(client netip.Addr) []netip.AddrPort

// serversFor has none unless the node's own reply is a refusal.
func (u Upstream) serversFor(client net.Addr, reply []byte) []netip.AddrPort {
	if u == nil || reply == nil || reply[rcodeAt]&rcodeMask != dns.RcodeRefused {
		return nil
	}
	from, _ := netip.ParseAddrPort(client.String())
	servers := u(from.Addr().Unmap())
	return servers[:min(len(servers), maxUpstream)]
}

// forward returns the first answer, as it came. With none, it turns the refusal into a failure.
func forward(ctx context.Context, network string, servers []netip.AddrPort, query, refusal []byte) []byte {
	for _, server := range servers {
		if answer, err := exchange(ctx, new(net.Dialer).DialContext, network, server, query); err == nil {
			return answer
		}
	}
	refusal[rcodeAt] = refusal[rcodeAt]&^rcodeMask | dns.RcodeServerFailure
	return refusal
}

func exchange(ctx context.Context, dial Dial, network string, server netip.AddrPort, query []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, eachServer)
	defer cancel()
	conn, err := dial(ctx, network, server.String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	framed := &dns.Conn{Conn: conn, UDPSize: dns.DefaultMsgSize}
	_, err = framed.Write(query)
	for err == nil {
		var answer []byte
		if answer, err = framed.ReadMsgHeader(nil); err == nil && slices.Equal(answer[:2], query[:2]) {
			return answer, nil
		}
	}
	return nil, err
}
