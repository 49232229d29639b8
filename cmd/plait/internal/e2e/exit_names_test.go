//go:build linux

package e2e

import (
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// nameServer gives every name of two labels one IPv4 address, and remembers what it was asked.
type nameServer struct {
	mu    sync.Mutex
	asked []string
}

func serveNames(h *lab.Host, at, answer netip.Addr) *nameServer {
	s := &nameServer{}
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply, question := new(dns.Msg).SetReply(query), query.Question[0]
		s.mu.Lock()
		s.asked = append(s.asked, strings.ToLower(question.Name))
		s.mu.Unlock()
		if reply.RecursionAvailable = true; dns.CountLabel(question.Name) != 2 {
			reply.Rcode = dns.RcodeNameError
		} else if question.Qtype == dns.TypeA {
			reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: question.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: answer.AsSlice()}}
		}
		_ = w.WriteMsg(reply)
	})
	port := netip.AddrPortFrom(at, 53)
	for _, server := range []*dns.Server{{PacketConn: h.ListenUDP(port), Handler: handler}, {Listener: h.ListenTCP(port), Handler: handler}} {
		go func() { _ = server.ActivateAndServe() }() // it ends with its socket
	}
	return s
}

func (s *nameServer) wasAsked(label string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.asked, func(name string) bool { return strings.HasPrefix(name, label+".") })
}

// withNames has the café's server know only the office, and the office's only the web.
func (w *world) withNames() (cafe *nameServer) {
	serveNames(w.office.Host, netip.MustParseAddr("127.0.0.1"), webAddresses[0])
	w.laptop.Forget("home")
	w.laptop.DialAt("office", "office.test")
	return serveNames(w.cafe, w.wifi.Port(w.cafe).IPv4, w.internet.Port(w.office).IPv4)
}

func TestNamesAreLookedUpThroughTheExitOrNotAtAll(t *testing.T) {
	for name, settings := range map[string]string{"resolv.conf": "", "resolved": "", "resolved and a dns block": "dns {}"} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t)
			w := newWorld(t, l, "--exit")
			laptop, cafe, router := w.laptop, w.withNames(), w.wifi.Port(w.cafe).IPv4.String()
			if name == "resolv.conf" {
				laptop.SetResolvConf("nameserver " + router)
			} else {
				laptop.StartBus()
				laptop.StartResolved()
				laptop.Resolvectl("dns", w.wifi.Port(laptop).Name, router)
			}
			tryInVain := func() { laptop.Try("timeout", "0.3", "getent", "hosts", "secret.test") }
			laptop.Configure(viaBoth, settings)
			l.Start(laptop)
			tryInVain()
			l.Start(w.office)
			w.awaitExit(w.office)
			l.Wait("the name is found", func() bool { return slices.Equal(laptop.Lookup("secret.test"), webAddresses[:1]) })
			if byTCP := laptop.Run("env", "RES_OPTIONS=use-vc", "getent", "ahostsv4", "secret.test"); !strings.Contains(byTCP, webAddresses[0].String()) {
				t.Errorf("over TCP the answer is %q", byTCP)
			}
			if settings != "" {
				awaitName(l, laptop.Host, "office.plait", w.office)
			}

			laptop.Kill()
			tryInVain()
			l.Start(laptop)
			w.awaitExit(w.office)
			if cafe.wasAsked("secret") || !cafe.wasAsked("office") {
				t.Errorf("the café was asked for %q", cafe.asked)
			}
			laptop.Stop()
			l.Wait("the café answers again", func() bool {
				return slices.Equal(laptop.Lookup("open.test"), []netip.Addr{w.internet.Port(w.office).IPv4})
			})
		})
	}
}

func TestTheProxyUsesTheExit(t *testing.T) {
	lab.Need(t, "curl")
	l := newLab(t)
	w := newWorld(t, l, "--exit")
	laptop, cafe := w.laptop, w.withNames()
	laptop.SetResolvConf("nameserver " + w.wifi.Port(w.cafe).IPv4.String())
	laptop.Configure(viaBoth, `interface { mode = "userspace" }`, `proxy { socks = "1080" }`)
	laptop.Unprivileged()
	l.Start(laptop, w.office)
	fetch := func(host string) string {
		return laptop.Try("curl", "-q", "--silent", "--max-time", "5", "--noproxy", "", "--proxy", "socks5h://127.0.0.1:1080", "telnet://"+host+":80").Stdout
	}
	outside := w.internet.Port(w.office)
	for host, want := range map[string]netip.Addr{"secret.test": outside.IPv4, "203.0.113.80": outside.IPv4, "[2001:db8::80]": outside.IPv6} {
		l.Wait("the proxy reaches "+host, func() bool { return fetch(host) == want.String() })
	}
	w.awaitSeenAs(laptop.Host, w.wifi.Port(laptop))
	w.office.Stop()
	laptop.AwaitWarning("there is no exit")
	if got := fetch("secret.test") + fetch("203.0.113.80"); got != "" || cafe.wasAsked("secret") {
		t.Errorf("with no exit the proxy gives %q, and the café was asked for %q", got, cafe.asked)
	}
}
