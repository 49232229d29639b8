package netif

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// newNetwork returns a node's credentials, and the certificate of a router.
func newNetwork() (*identity.Credentials, *identity.Certificate) {
	authority := must(identity.NewAuthority(prefixes("10.99.0.0/16"), time.Now()))
	own := must(authority.Enroll(identity.Request{Name: "own", ID: 1}))
	return own, must(authority.Enroll(identity.Request{Name: "router", ID: 2, Subnets: prefixes("192.168.7.0/24")})).Certificate
}

func directoryOf(own *identity.Certificate, others ...*identity.Certificate) *directory.Directory {
	member := func(c *identity.Certificate) *directory.Member {
		m := &directory.Member{Certificate: c}
		m.ID = routing.NodeID(c.ID)
		return m
	}
	members := map[routing.NodeID]*directory.Member{}
	for _, c := range others {
		members[routing.NodeID(c.ID)] = member(c)
	}
	return directory.New(member(own), members, nil)
}

func writeState(t *testing.T, content string) (dir string) {
	dir = t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, fileName), []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestARouterIsRememberedUntilLongAfterItsExpiry(t *testing.T) {
	own, router := newNetwork()
	wall := time.Now()
	verifier := trust.New(own, func() time.Time { return wall })
	m, _ := recall(t.TempDir(), 0)
	m.members(directoryOf(own.Certificate, router), verifier, wall, 0)
	for i, c := range []struct {
		afterExpiry time.Duration
		want        int
	}{{-time.Hour, 1}, {expiryGrace - time.Hour, 1}, {expiryGrace + time.Hour, 0}} {
		wall = router.NotAfter.Add(c.afterExpiry)
		if got := m.members(directoryOf(own.Certificate), verifier, wall, time.Duration(i)*pruneEvery); len(got) != c.want {
			t.Errorf("%v after its expiry, %d members are known", c.afterExpiry, len(got))
		}
	}
}

func TestVersionOneOfTheFileIsReadAndAnotherNetworksMembersAreLeftOut(t *testing.T) {
	own, router := newNetwork()
	_, stranger := newNetwork()
	for certificate, want := range map[*identity.Certificate]int{router: 1, stranger: 0} {
		m, device := recall(writeState(t, fmt.Sprintf(`{"version": 1, "interface": "mesh0", "members": [%q], "neighbours": ["192.168.7.1"]}`,
			base64.StdEncoding.EncodeToString(certificate.Raw))), 0)
		members := m.members(directoryOf(own.Certificate), trust.New(own, time.Now), time.Now(), 0)
		if _, spared := m.underlay[netip.MustParseAddr("192.168.7.1")]; len(members) != want || device != "mesh0" || !spared || m.warnings() != nil {
			t.Errorf("there are %d members, interface %q, neighbours %v and the warnings %q", len(members), device, m.underlay, m.warnings())
		}
	}
}

func TestADamagedFileIsReplacedAndALaterReleasesIsKept(t *testing.T) {
	for content, kept := range map[string]bool{`{"version": 1, "mem`: false, `{}`: false, `{"version": 2, "members": 7}`: true} {
		dir := writeState(t, content)
		m, _ := recall(dir, 0)
		m.save("plait0", mesh{self: ownCertificate}, 0)
		if now := string(must(os.ReadFile(filepath.Join(dir, fileName)))); (now == content) != kept || !strings.Contains(strings.Join(m.warnings(), ""), fileName) {
			t.Errorf("%s became %s, with the warnings %q", content, now, m.warnings())
		}
	}
}

func TestANewSubnetIsSavedAtOnceAndANewMemberSoon(t *testing.T) {
	own, router := newNetwork()
	dir := t.TempDir()
	m, _ := recall(dir, 0)
	for _, c := range []struct {
		at      time.Duration
		members []*identity.Certificate
		saved   int
	}{
		{0, nil, 0},
		{1, []*identity.Certificate{router}, 1},
		{2, []*identity.Certificate{router, own.Certificate}, 1},
		{1 + saveEvery, []*identity.Certificate{router, own.Certificate}, 2},
	} {
		m.save("plait0", mesh{self: ownCertificate, members: c.members}, c.at)
		if got := len(must(readFile(dir)).Members); got != c.saved {
			t.Errorf("at %v the file has %d members, want %d", c.at, got, c.saved)
		}
	}
}

func TestAFullMemoryKeepsItsRouters(t *testing.T) {
	k := known{2: {ID: 2, Subnets: prefixes("192.168.7.0/24")}}
	for id := range uint32(maxAbsent + 100) {
		k[id+3] = &identity.Certificate{ID: id + 3, NotBefore: time.Now()}
	}
	if k.learn(directoryOf(&identity.Certificate{ID: 1})); len(k) != maxAbsent || k[2] == nil {
		t.Errorf("%d members are known, and of the router %v", len(k), k[2])
	}
}

func FuzzFile(f *testing.F) {
	_, router := newNetwork()
	f.Add(fmt.Appendf(nil, `{"version": 1, "members": [%q], "neighbours": ["fd07::1"]}`, base64.StdEncoding.EncodeToString(router.Raw)))
	f.Fuzz(func(t *testing.T, data []byte) {
		content, err := decodeFile(bytes.NewReader(data))
		if k := content.known(); err != nil && len(k) > 0 || err == nil && content.Version != fileVersion {
			t.Fatalf("version %d gave %d members and the error %v", content.Version, len(k), err)
		}
	})
}
