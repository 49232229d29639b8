//go:build linux

package e2e

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// serveAddress runs a host's resolver, which gives every name the same IPv4 address.
func serveAddress(t *testing.T, h *lab.Host, address netip.Addr) {
	t.Helper()
	server := &dns.Server{PacketConn: h.ListenUDP(netip.MustParseAddrPort("127.0.0.1:53"))}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		reply.RecursionAvailable = true
		if question := query.Question[0]; question.Qtype == dns.TypeA {
			header := dns.RR_Header{Name: question.Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 3600}
			reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: address.AsSlice()})
		}
		_ = w.WriteMsg(reply)
	})
	go func() { _ = server.ActivateAndServe() }() // it ends with its socket
}

func TestAPeersNameIsLookedUpWithTheSystemsResolver(t *testing.T) {
	l := newLab(t)
	a, b := l.Node("a"), l.Node("b")
	wire := l.Wire(a, b)
	a.DialAt(b.Name, "b.plait.test:7524")
	l.Start(a, b)
	l.Wait("a says that the lookup fails", func() bool { return strings.Contains(a.Peer(b).Error, "cannot look up b.plait.test") })
	serveAddress(t, a.Host, wire.Port(b).IPv4)
	a.AwaitCarrier(b, status.UDP)
}
