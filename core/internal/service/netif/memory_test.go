package netif

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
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

func directoryOf(own *identity.Certificate) *directory.Directory {
	self := &directory.Member{Certificate: own}
	self.ID = routing.NodeID(own.ID)
	return directory.New(self, nil, directory.Choices{})
}

func writeState(t *testing.T, content string) (dir string) {
	dir = t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, fileName), []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestAnAbsentRouterCountsUntilLongAfterItsExpiry(t *testing.T) {
	own, router := newNetwork()
	_, stranger := newNetwork()
	wall := time.Now()
	k := known{
		verifier: trust.New(own, func() time.Time { return wall }),
		archive:  func() []*identity.Certificate { return []*identity.Certificate{own.Certificate, stranger, router} },
	}
	for i, c := range []struct {
		afterExpiry time.Duration
		want        []*identity.Certificate
	}{{-time.Hour, []*identity.Certificate{router}}, {expiryGrace - time.Hour, []*identity.Certificate{router}}, {expiryGrace + time.Hour, nil}} {
		wall = router.NotAfter.Add(c.afterExpiry)
		if got := k.members(directoryOf(own.Certificate), wall, time.Duration(i)*recheckEvery); !slices.Equal(got, c.want) {
			t.Errorf("%v after its expiry, the members are %v", c.afterExpiry, got)
		}
	}
}

const versionOne = `{"version": 1, "interface": "mesh0", "neighbours": ["192.168.7.1"]}`

func TestTheFileFollowsAMoveOfTheStateDir(t *testing.T) {
	dirs := []string{t.TempDir(), writeState(t, versionOne)}
	for _, want := range []string{"mesh0", "plait0"} {
		m, device := recall(dirs, 0)
		neighbours := m.underlay.with(nil, 0)
		if m.save("plait0", neighbours, 0); device != want || !slices.Equal(neighbours, []netip.Addr{netip.MustParseAddr("192.168.7.1")}) || m.warnings() != nil {
			t.Errorf("there are interface %q, neighbours %v and the warnings %q", device, neighbours, m.warnings())
		}
	}
}

func TestADamagedFileIsReplacedAndALaterReleasesIsKept(t *testing.T) {
	for content, kept := range map[string]bool{`{"version": 1, "int`: false, `{}`: false, `{"version": 2, "interface": 7}`: true} {
		dir := writeState(t, content)
		m, _ := recall([]string{dir}, 0)
		m.save("plait0", nil, 0)
		if now := string(must(os.ReadFile(filepath.Join(dir, fileName)))); (now == content) != kept || !strings.Contains(strings.Join(m.warnings(), ""), fileName) {
			t.Errorf("%s became %s, with the warnings %q", content, now, m.warnings())
		}
	}
}

func TestAFailedSaveWarnsUntilItIsMadeGood(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	m, _ := recall([]string{dir}, 0)
	if m.save("plait0", nil, 0); len(m.warnings()) != 1 {
		t.Errorf("with no folder, the warnings are %q", m.warnings())
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	if m.save("plait0", nil, retrySave); m.warnings() != nil || must(readFile(m.path)).Interface != "plait0" {
		t.Errorf("with one, the warnings are %q", m.warnings())
	}
}

func FuzzFile(f *testing.F) {
	f.Add([]byte(versionOne))
	f.Fuzz(func(t *testing.T, data []byte) {
		if content, err := decodeFile(data); (err == nil) != (content.Version == fileVersion) {
			t.Fatalf("version %d gave the error %v", content.Version, err)
		}
	})
}
