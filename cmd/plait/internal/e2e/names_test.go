//go:build linux

package e2e

import (
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
)

// serveAddresses runs a host's resolver, which gives every name the same IPv4 addresses.
func serveAddresses(t *testing.T, h *lab.Host, addresses *atomic.Pointer[[]netip.Addr]) {
	t.Helper()
	server := &dns.Server{PacketConn: h.ListenUDP(netip.MustParseAddrPort("127.0.0.1:53"))}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		reply.RecursionAvailable = true
		if question := query.Question[0]; question.Qtype == dns.TypeA {
			for _, address := range *addresses.Load() {
				header := dns.RR_Header{Name: question.Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 3600}
				reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: address.AsSlice()})
			}
		}
		_ = w.WriteMsg(reply)
	})
	go func() { _ = server.ActivateAndServe() }() // it ends with its socket
}

func TestANodeThatStartsBeforeItsNetworkAndItsResolver(t *testing.T) {
	l := newLab(t)
	a, b, other := l.Node("a"), l.Node("b"), l.Node("other")
	a.DialAt(b.Name, "b.plait.test:7524")
	l.Start(a, b, other)
	awaitError := func(text string) {
		t.Helper()
		l.Wait("a's peer has the error "+text, func() bool { return strings.Contains(a.Peer(b).Error, text) })
		t.Log(a.Peer(b).Error)
	}
	awaitError("b.plait.test")

	var addresses atomic.Pointer[[]netip.Addr]
	lan := l.LAN(b, other)
	vacant := lan.Port(other).IPv4.Next().Next().Next().Next()
	addresses.Store(&[]netip.Addr{vacant, lan.Port(other).IPv4, lan.Port(b).IPv4})
	serveAddresses(t, a.Host, &addresses)
	awaitError("unreachable")

	lan.Join(a)
	t.Log("with one address dead and one another member's, the link was up after", a.AwaitCarrier(b, status.UDP))
	if row := a.Peer(other); row.State == status.Up {
		t.Errorf("a has a link to the wrong member: %+v", row)
	}

	b.Stop()
	lan.Port(b).Roam()
	addresses.Store(&[]netip.Addr{lan.Port(b).IPv4})
	l.Start(b)
	t.Log("at its new address, b was reached after", a.Reach(b.IPv4))
}

func TestClonesAreNamedAndTheMeshStaysQuiet(t *testing.T) {
	t.Parallel()
	for name, attachment := range map[string]int{"on one neighbour": 0, "far apart": 2} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t)
			line, twin := l.Line("a", "b", "c"), l.Node("twin")
			clone := l.Clone(twin, "clone")
			l.Link(twin, line[0])
			l.Link(clone, line[attachment])
			startPromptly(l, append(line, twin)...)
			line[2].Reach(twin.IPv4)
			startPromptly(l, clone)
			for _, n := range line[:attachment+1] {
				n.AwaitWarning("two live machines have the certificate of twin")
			}

			port := l.Between(line[0], line[1]).Port(line[0])
			l.Wait("the mesh is quiet", func() bool {
				received, sent := port.Bytes()
				time.Sleep(5 * time.Second)
				nowReceived, nowSent := port.Bytes()
				perSecond := (nowReceived + nowSent - received - sent) / 5
				t.Log(perSecond, "bytes a second on a link")
				return perSecond < 2000
			})
			line[0].AwaitWarning("certificate of twin")
			line[0].Reach(line[2].IPv4)
		})
	}
}

func TestAMachineThatRebootsElsewhereIsNoClone(t *testing.T) {
	l := newLab(t)
	a, b, wire := wiredPair(l)
	// On TCP, the old link takes longest to be found dead.
	wire.Drop(lab.UDP)
	startPromptly(l, a, b)
	a.Reach(b.IPv4)
	wire.Port(a).Roam()
	a.Kill()
	startPromptly(l, a)
	t.Log("back after", a.Reach(b.IPv4))
	if warnings := b.Status().Warnings; strings.Contains(strings.Join(warnings, " "), "two live machines") {
		t.Errorf("b warns %q", warnings)
	}
}
