package dns

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type members map[string][]netip.Addr

func (m members) Addresses(name string) []netip.Addr { return m[name] }

func (m members) Name(address netip.Addr) (string, bool) {
	for name, addresses := range m {
		if slices.Contains(addresses, address) {
			return name, true
		}
	}
	return "", false
}

func (members) Self() string { return "office" }

func (members) Networks() []netip.Prefix {
	return []netip.Prefix{netip.MustParsePrefix("10.99.0.0/16"), netip.MustParsePrefix("10.1.16.0/20"), netip.MustParsePrefix("10.2.0.8/29"), netip.MustParsePrefix("fd99::/64")}
}

var mesh = NewNames(members{
	"office": {netip.MustParseAddr("10.99.0.1"), netip.MustParseAddr("fd99::a1")},
	"laptop": {netip.MustParseAddr("10.99.0.2")},
	"moved":  {netip.MustParseAddr("10.98.0.2")}, // in a network that only a second CA has
})

func init() {
	at := func(addresses ...string) (list []netip.Addr) {
		for _, address := range addresses {
			list = append(list, netip.MustParseAddr(address))
		}
		return list
	}
	mesh.SetRecords([]Record{
		{Name: "printer", Addresses: at("192.168.7.50", "fd07::50")},
		{Name: "scanner", Addresses: at("192.168.7.50")},
		{Name: "nas.home", Addresses: at("10.99.7.7")},
		{Name: "wiki", Node: "office"},
		{Name: "git.office", Node: "laptop"},
		{Name: "old.office", Node: "gone"},
		{Name: "laptop", Addresses: at("192.168.7.66")},
		{Name: "gate", Addresses: at("10.99.0.2")},
	})
}

const officeReversed = "1.A.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.9.9.D.F.ip6.arpa."

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// start returns the server's address on each network.
func start(t *testing.T, domain string, names *Names) map[string]string {
	udp, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	server := Serve(udp, tcp, domain, names, nil)
	t.Cleanup(func() { check(t, server.Close()) })
	return map[string]string{"udp": udp.LocalAddr().String(), "tcp": tcp.Addr().String()}
}

func ask(t *testing.T, network, address string, query *dns.Msg) *dns.Msg {
	t.Helper()
	reply, _, err := (&dns.Client{Net: network, Timeout: 30 * time.Second}).Exchange(query, address)
	check(t, err)
	return reply
}

func question(name string, recordType uint16) *dns.Msg {
	return new(dns.Msg).SetQuestion(name, recordType)
}

// summary is the code, then each answer, then the zone of a denial.
func summary(m *dns.Msg) string {
	text := dns.RcodeToString[m.Rcode]
	for _, r := range m.Answer {
		text += " " + r.Header().Name + "=" + dns.Field(r, 1)
	}
	for _, r := range m.Ns {
		text += " in " + r.Header().Name
	}
	return text
}

func TestAnswers(t *testing.T) {
	for network, address := range start(t, "Mesh.Plait", mesh) {
		for _, c := range []struct {
			name       string
			recordType uint16
			want       string
		}{
			{"office.mesh.plait.", dns.TypeA, "NOERROR office.mesh.plait.=10.99.0.1"},
			{"oFFice.MESH.plait.", dns.TypeAAAA, "NOERROR oFFice.MESH.plait.=fd99::a1"},
			{"laptop.mesh.plait.", dns.TypeANY, "NOERROR laptop.mesh.plait.=10.99.0.2"},
			{"mesh.plait.", dns.TypeSOA, "NOERROR mesh.plait.=mesh.plait."},
			{"Mesh.plait.", dns.TypeNS, "NOERROR Mesh.plait.=office.mesh.plait."},
			{"99.10.in-addr.arpa.", dns.TypeNS, "NOERROR 99.10.in-addr.arpa.=office.mesh.plait."},
			{"2.0.98.10.in-addr.arpa.", dns.TypePTR, "NOERROR 2.0.98.10.in-addr.arpa.=moved.mesh.plait."},
			{"2.0.99.10.IN-ADDR.arpa.", dns.TypePTR, "NOERROR 2.0.99.10.IN-ADDR.arpa.=laptop.mesh.plait."},
			{officeReversed, dns.TypePTR, "NOERROR " + officeReversed + "=office.mesh.plait."},

			{"a.b.Office.mesh.plait.", dns.TypeA, "NOERROR a.b.Office.mesh.plait.=10.99.0.1"},
			{"printer.mesh.plait.", dns.TypeANY, "NOERROR printer.mesh.plait.=192.168.7.50 printer.mesh.plait.=fd07::50"},
			{"www.nas.home.mesh.plait.", dns.TypeA, "NOERROR www.nas.home.mesh.plait.=10.99.7.7"},
			{"www.wiki.mesh.plait.", dns.TypeAAAA, "NOERROR www.wiki.mesh.plait.=fd99::a1"},
			{"www.git.office.mesh.plait.", dns.TypeA, "NOERROR www.git.office.mesh.plait.=10.99.0.2"},
			{"50.7.168.192.in-addr.arpa.", dns.TypePTR, "NOERROR 50.7.168.192.in-addr.arpa.=printer.mesh.plait."},
			{"7.7.99.10.in-addr.arpa.", dns.TypePTR, "NOERROR 7.7.99.10.in-addr.arpa.=nas.home.mesh.plait."},

			{"home.mesh.plait.", dns.TypeA, "NOERROR in mesh.plait."},
			{"laptop.mesh.plait.", dns.TypeAAAA, "NOERROR in mesh.plait."},
			{"office.mesh.plait.", dns.TypeMX, "NOERROR in mesh.plait."},
			{"mesh.plait.", dns.TypeA, "NOERROR in mesh.plait."},
			{"2.0.99.10.in-addr.arpa.", dns.TypeA, "NOERROR in 99.10.in-addr.arpa."},
			{"0.99.10.in-addr.arpa.", dns.TypePTR, "NOERROR in 99.10.in-addr.arpa."}, // names lie beneath it
			{"2.0.98.10.in-addr.arpa.", dns.TypeA, "NOERROR in 2.0.98.10.in-addr.arpa."},

			{"nobody.mesh.plait.", dns.TypeA, "NXDOMAIN in mesh.plait."},
			{"office.nobody.mesh.plait.", dns.TypeA, "NXDOMAIN in mesh.plait."},
			{`www\.office.mesh.plait.`, dns.TypeA, "NXDOMAIN in mesh.plait."},
			{"old.office.mesh.plait.", dns.TypeA, "NXDOMAIN in mesh.plait."},
			{"tv.home.mesh.plait.", dns.TypeA, "NXDOMAIN in mesh.plait."},
			{"9.0.99.10.in-addr.arpa.", dns.TypePTR, "NXDOMAIN in 99.10.in-addr.arpa."},
			{"02.0.99.10.in-addr.arpa.", dns.TypePTR, "NXDOMAIN in 99.10.in-addr.arpa."},
			{"x.2.0.99.10.in-addr.arpa.", dns.TypePTR, "NXDOMAIN in 99.10.in-addr.arpa."},
			{"9.31.1.10.in-addr.arpa.", dns.TypePTR, "NXDOMAIN in 31.1.10.in-addr.arpa."},
			{"9.0.2.10.in-addr.arpa.", dns.TypePTR, "NXDOMAIN in 0.2.10.in-addr.arpa."},
			{"2" + officeReversed[1:], dns.TypePTR, "NXDOMAIN in " + strings.ToLower(officeReversed[32:])},

			{".", dns.TypeNS, "REFUSED"},
			{"office.", dns.TypeA, "REFUSED"},
			{"officemesh.plait.", dns.TypeA, "REFUSED"},
			{`office\.mesh.plait.`, dns.TypeA, "REFUSED"},
			{"office.mesh.plait.test.", dns.TypeA, "REFUSED"},
			{"mesh.plait.", dns.TypeAXFR, "REFUSED"},
			{"9.0.98.10.in-addr.arpa.", dns.TypePTR, "REFUSED"},
			{"9.32.1.10.in-addr.arpa.", dns.TypePTR, "REFUSED"},
			{"7.0.2.10.in-addr.arpa.", dns.TypePTR, "REFUSED"},
			{"66.7.168.192.in-addr.arpa.", dns.TypePTR, "REFUSED"}, // that record has a member's name
			{"10.in-addr.arpa.", dns.TypeSOA, "REFUSED"},
			{"2.0.99.10.ip6.arpa.", dns.TypePTR, "REFUSED"},
		} {
			reply := ask(t, network, address, question(c.name, c.recordType))
			if got := summary(reply); got != c.want || reply.RecursionAvailable || reply.Authoritative == (c.want == "REFUSED") {
				t.Errorf("%s %s over %s: got %q, %+v; want %q", dns.TypeToString[c.recordType], c.name, network, got, reply.MsgHdr, c.want)
			}
		}
	}
}

func TestReverseDomainsCoverANetworkExactly(t *testing.T) {
	for network, want := range map[string]string{
		"10.99.0.7/16":    "1 99.10.in-addr.arpa 99.10.in-addr.arpa",
		"100.77.0.1/10":   "64 64.100.in-addr.arpa 127.100.in-addr.arpa",
		"10.2.0.8/29":     "8 8.0.2.10.in-addr.arpa 15.0.2.10.in-addr.arpa",
		"192.168.7.50/32": "1 50.7.168.192.in-addr.arpa 50.7.168.192.in-addr.arpa",
		"fd99:ab00::/22":  "4 8.a.9.9.d.f.ip6.arpa b.a.9.9.d.f.ip6.arpa",
	} {
		domains := ReverseDomains(netip.MustParsePrefix(network))
		if got := fmt.Sprint(len(domains), " ", domains[0], " ", domains[len(domains)-1]); got != want {
			t.Errorf("%s gives %s, want %s", network, got, want)
		}
	}
}

func TestOddQueries(t *testing.T) {
	address := start(t, "plait", mesh)["udp"]
	for want, spoil := range map[int]func(*dns.Msg){
		dns.RcodeRefused:        func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS },
		dns.RcodeNotImplemented: func(m *dns.Msg) { m.Opcode = dns.OpcodeUpdate },
		dns.RcodeFormatError:    func(m *dns.Msg) { m.Question = nil },
		dns.RcodeBadVers:        func(m *dns.Msg) { m.SetEdns0(4096, false).IsEdns0().SetVersion(1) },
	} {
		query := question("office.plait.", dns.TypeA)
		spoil(query)
		if reply := ask(t, "udp", address, query); reply.Rcode != want || len(reply.Answer) > 0 {
			t.Errorf("got %s, want %s", summary(reply), dns.RcodeToString[want])
		}
	}
}

func TestEDNS(t *testing.T) {
	address := start(t, "plait", mesh)["udp"]
	for _, do := range []bool{false, true} {
		if opt := ask(t, "udp", address, question("office.plait.", dns.TypeA).SetEdns0(4096, do)).IsEdns0(); opt == nil || opt.Do() != do {
			t.Errorf("a query with DO %t got %v", do, opt)
		}
	}
	for name, spoil := range map[string]func(*dns.Msg){
		"two OPT records":        func(m *dns.Msg) { m.SetEdns0(512, false) },
		"one in another section": func(m *dns.Msg) { m.Ns, m.Extra = m.Extra, nil },
		"one with a name":        func(m *dns.Msg) { m.Extra[0].Header().Name = "plait." },
	} {
		query := question("office.plait.", dns.TypeA).SetEdns0(4096, false)
		spoil(query)
		if reply := ask(t, "udp", address, query); summary(reply) != "FORMERR" || len(reply.Extra) != 1 {
			t.Errorf("%s got %s with %v", name, summary(reply), reply.Extra)
		}
	}
}

func TestTheNameServerComesWithItsAddresses(t *testing.T) {
	if reply := ask(t, "udp", start(t, "plait", mesh)["udp"], question("plait.", dns.TypeNS)); len(reply.Extra) != 2 || dns.Field(reply.Extra[0], 1) != "10.99.0.1" {
		t.Errorf("got %v", reply)
	}
}

func TestLongAnswersNeedEDNSOrTCP(t *testing.T) {
	names := members{}
	for i := range 30 {
		names["big"] = append(names["big"], netip.MustParseAddr(fmt.Sprint("fd99::", i)))
	}
	addresses, query := start(t, "plait", NewNames(names)), question("big.plait.", dns.TypeAAAA)
	if !ask(t, "udp", addresses["udp"], query).Truncated {
		t.Error("a plain datagram was not truncated")
	}
	overTCP := ask(t, "tcp", addresses["tcp"], query)
	withEDNS := ask(t, "udp", addresses["udp"], query.SetEdns0(4096, false))
	if len(overTCP.Answer) != 30 || len(withEDNS.Answer) != 30 {
		t.Errorf("%d answers over TCP and %d with EDNS, want 30", len(overTCP.Answer), len(withEDNS.Answer))
	}
}

func TestSilentClientIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, conn := net.Pipe()
		began := time.Now()
		zone{origin: "plait.", names: mesh}.serveConn(t.Context(), conn)
		if waited := time.Since(began); waited != idleTimeout {
			t.Errorf("waited %v", waited)
		}
	})
}

func FuzzRespond(f *testing.F) {
	for _, name := range []string{"office.plait.", `a\.b.git.office.plait.`, officeReversed, "1.0.99.10.in-addr.arpa."} {
		wire, err := question(name, dns.TypeANY).SetEdns0(512, true).Pack()
		check(f, err)
		f.Add(wire)
	}
	z := zone{origin: "plait.", names: mesh}
	f.Fuzz(func(t *testing.T, query []byte) {
		wire := z.respond(query, true)
		if wire == nil {
			return
		}
		var reply dns.Msg
		check(t, reply.Unpack(wire))
		if len(wire) > maxDatagram || z.respond(wire, true) != nil {
			t.Fatalf("the reply is too long, or gets a reply itself:\n%v", &reply)
		}
		for _, r := range reply.Answer {
			if name := strings.ToLower(r.Header().Name); !strings.HasSuffix(name, "plait.") && !strings.HasSuffix(name, ".arpa.") {
				t.Fatalf("answered for %s", name)
			}
		}
	})
}
