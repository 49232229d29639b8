package lan

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/transport/identity"
)

const endpoint = "192.0.2.1:7524"

// newKeeper returns that of the only member of a new network.
func newKeeper(t testing.TB) *trust.Verifier {
	t.Helper()
	authority, err := identity.NewAuthority([]netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	credentials, err := authority.Enroll(identity.Request{Name: "a", ID: 7})
	if err != nil {
		t.Fatal(err)
	}
	return trust.New(credentials, time.Now)
}

func hear(verifier *trust.Verifier, datagram []byte) (heard, bool) {
	if beacon, ok := parse(datagram); ok {
		return open(verifier, beacon, netip.MustParseAddr("fe80::7%eth1"))
	}
	return heard{}, false
}

func TestOnlyAMembersOwnBeaconIsHeard(t *testing.T) {
	verifier := newKeeper(t)
	content := &wirepb.BeaconContent{Endpoint: endpoint, Strategies: map[string][]byte{"peis": {1}}}
	genuine := seal(verifier, content)
	if h, ok := hear(verifier, genuine); !ok || h.node != 7 || h.content.GetEndpoint() != endpoint || len(h.content.GetStrategies()) != 1 {
		t.Errorf("got %+v, %v", h, ok)
	}
	data := wirepb.Marshal(content)
	for name, datagram := range map[string][]byte{
		"from another network":      seal(newKeeper(t), content),
		"with another address":      bytes.Replace(genuine, []byte("192.0.2.1"), []byte("192.0.2.2"), 1),
		"with a name to look up":    seal(verifier, &wirepb.BeaconContent{Endpoint: "a.test:7524"}),
		"of a later version":        wirepb.Marshal(&wirepb.Beacon{Version: version + 1, Content: data, Proof: verifier.Sign(signed(data))}),
		"signed for some other use": wirepb.Marshal(&wirepb.Beacon{Version: version, Content: data, Proof: verifier.Sign(data)}),
	} {
		if _, ok := hear(verifier, datagram); ok {
			t.Errorf("a beacon %s was heard", name)
		}
	}
}

func TestALinkLocalEndpointIsDialledWhereItWasHeard(t *testing.T) {
	verifier := newKeeper(t)
	for sent, want := range map[string]string{
		"[fe80::7]:1": "[fe80::7%eth1]:1", "[fe80::7%wan0]:1": "[fe80::7%eth1]:1", "[fd00::7%wan0]:1": "[fd00::7]:1", "169.254.0.7:1": "169.254.0.7:1",
	} {
		if h, ok := hear(verifier, seal(verifier, &wirepb.BeaconContent{Endpoint: sent})); !ok || h.content.GetEndpoint() != want {
			t.Errorf("%s is heard as %s, want %s", sent, h.content.GetEndpoint(), want)
		}
	}
}

func TestABeaconGoesToItsWholeSegment(t *testing.T) {
	for network, want := range map[string]string{"192.0.2.70/26": "192.0.2.127", "10.1.2.3/8": "10.255.255.255", "2001:db8::1/64": "ff02::1%eth0"} {
		if got := everyone(netip.MustParsePrefix(network), "eth0"); got.String() != want {
			t.Errorf("%s: got %v, want %s", network, got, want)
		}
	}
}

func TestABeaconNamesOnlyAPortThatListensThere(t *testing.T) {
	listening := []netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:1"), netip.MustParseAddrPort("0.0.0.0:2")}
	for address, want := range map[string]uint16{"192.0.2.1": 1, "192.0.2.2": 2, "2001:db8::1": 0} {
		if got, listens := portOn(listening, netip.MustParseAddr(address)); got != want || listens != (want != 0) {
			t.Errorf("%s: got %d, %v", address, got, listens)
		}
	}
}

func FuzzBeacon(f *testing.F) {
	verifier := newKeeper(f)
	f.Add(seal(verifier, &wirepb.BeaconContent{Endpoint: endpoint}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if h, ok := hear(verifier, data); ok && h.content.GetEndpoint() != endpoint {
			t.Fatalf("a forged beacon names %q", h.content.GetEndpoint())
		}
		if h, ok := hear(verifier, wirepb.Marshal(&wirepb.Beacon{Version: version, Content: data, Proof: verifier.Sign(signed(data))})); ok {
			netip.MustParseAddrPort(h.content.GetEndpoint())
		}
	})
}
