package cadir

import (
	"crypto/ed25519"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/transport/identity"
)

var networks = []netip.Prefix{netip.MustParsePrefix("10.99.0.0/16")}

var withPeer = Config{Text: []byte(`peer "a" { address = "localhost:1" }`), HasPeers: true}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

// start works in a new folder, which has a CA in "ca" and its node "a".
func start(t *testing.T) {
	t.Chdir(t.TempDir())
	_, err := Init("ca", networks, identity.Register{}, time.Now())
	check(t, err)
	check(t, issue("a", "a"))
}

func issue(name, out string) error {
	_, err := At("ca", nil).Issue(out, identity.Request{Name: name}, Config{})
	return err
}

func loadNode(dir string) (*identity.Credentials, error) {
	c := config.Default(dir).Identity
	return identity.Load(c.CA, c.Cert, c.Key)
}

// snapshot returns the content of every file under the working folder.
func snapshot(t *testing.T) map[string]string {
	files := map[string]string{}
	check(t, filepath.WalkDir(".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			data, _ := os.ReadFile(path)
			files[path] = string(data)
		}
		return err
	}))
	return files
}

// race runs n calls at once, and counts those that succeed.
func race(n int, call func(i int) error) int {
	var wins atomic.Int32
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() {
			if call(i) == nil {
				wins.Add(1)
			}
		})
	}
	calls.Wait()
	return int(wins.Load())
}

func TestOneOfRivalCallsWins(t *testing.T) {
	t.Chdir(t.TempDir())
	inits := race(6, func(int) error {
		_, err := Init("ca", networks, identity.Register{}, time.Now())
		return err
	})
	names := race(6, func(i int) error { return issue("a", fmt.Sprint("a", i)) })
	folders := race(6, func(i int) error { return issue(fmt.Sprint("b", i), "b") })
	_, register, err := Read("ca")
	check(t, err)
	if inits != 1 || names != 1 || folders != 1 || len(register.Entries) != 2 {
		t.Errorf("%d inits, %d issues of one name and %d into one folder succeeded, and %d nodes are on record", inits, names, folders, len(register.Entries))
	}
	_, err = loadNode("b")
	check(t, err)
}

func TestKeysAreReadableOnlyByTheirOwner(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	start(t)
	check(t, Keygen("own"))
	for path, want := range map[string]fs.FileMode{"ca": 0o700, "ca/ca.key": 0o600, "a/node.key": 0o600, "own/node.key": 0o600} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s: %v, %v", path, info, err)
		}
	}
}

func TestFailedIssueChangesNoFile(t *testing.T) {
	start(t)
	check(t, os.Mkdir("configured", 0o700))
	check(t, os.WriteFile("configured/plait.hcl", []byte("listen = []\n"), 0o600))
	check(t, os.Mkdir("keyless", 0o700))
	check(t, os.Link("a/node.crt", "keyless/node.crt"))
	before := snapshot(t)
	for out, want := range map[string]string{
		"configured":    "leave out --peer", // found only once the key is written
		"a":             "a key is never overwritten",
		"keyless":       "the certificate of node a",
		"a/plait.hcl/b": "not a directory",
	} {
		_, err := At("ca", nil).Issue(out, identity.Request{Name: "b"}, withPeer)
		wantError(t, err, want)
	}
	if after := snapshot(t); !reflect.DeepEqual(after, before) {
		t.Errorf("there were %d files, and are now %d or their content differs", len(before), len(after))
	}
	check(t, issue("b", "configured"))
	if snapshot(t)[filepath.Join("configured", "plait.hcl")] != "listen = []\n" {
		t.Error("the operator's config was replaced")
	}
}

func TestRenewFinishesAnIssueThatStoppedAtItsLastStep(t *testing.T) {
	start(t)
	check(t, os.MkdirAll("b/node.crt/in-the-way", 0o700))
	wantError(t, issue("b", "b"), `run "plait ca renew b"`)
	check(t, os.RemoveAll("b/node.crt"))
	_, err := At("ca", nil).Renew("b", Renewal{Request: identity.Request{Name: "b"}})
	check(t, err)
	_, err = loadNode("b")
	check(t, err)
}

func TestDamagedRegisterStopsTheCA(t *testing.T) {
	start(t)
	sound := snapshot(t)[filepath.Join("ca", registerFile)]
	for content, want := range map[string]string{
		"":                            "damaged",
		sound[:len(sound)/2]:          "damaged",
		`{"version": 1}`:              "damaged",
		`{"nodes": {}, "version": 4}`: "upgrade Plait",

		strings.Replace(sound, `"MII`, `"NII`, 1): `node "a"`,
	} {
		check(t, os.WriteFile("ca/register.json", []byte(content), 0o600))
		wantError(t, issue("b", "b"), want)
	}
	check(t, os.Remove("ca/register.json"))
	wantError(t, issue("b", "b"), "cannot tell what it has handed out")

	check(t, os.WriteFile("ca/register.json", []byte("\ufeff"+strings.ReplaceAll(sound, "\n", "\r\n")), 0o600))
	wantError(t, issue("a", "b"), "already taken")
}

func TestInitSparesACAWhoseKeyIsKeptElsewhere(t *testing.T) {
	start(t)
	check(t, os.Remove("ca/ca.key"))
	_, err := Init("ca", networks, identity.Register{}, time.Now())
	wantError(t, err, "never overwritten")
}

// testdata/v1 was written by the first release, and is never written again.
// Its keys are for this test alone.
func TestFoldersOfTheFirstReleaseStillOpen(t *testing.T) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	t.Chdir(dir)

	office, err := loadNode("office")
	check(t, err)
	cert := office.Certificate
	if got := fmt.Sprint(cert.Name, cert.ID, cert.Addresses, cert.Subnets, cert.Groups); got != "office2 [10.99.0.2/16 fd99::2/64] [192.168.7.0/24] [ops]" {
		t.Errorf("the certificate says %s", got)
	}
	c, err := config.Load("office")
	check(t, err)
	if !slices.Equal(c.Peers, []config.Peer{{Name: "gone", Address: "localhost:7524"}}) {
		t.Errorf("the config has peers %v", c.Peers)
	}
	_, err = config.Load("every-setting.hcl")
	check(t, err)

	_, register, err := Read("ca")
	check(t, err)
	crl, err := os.ReadFile("ca/revoked.crl")
	check(t, err)
	list, err := office.Trust.ParseRevocations(crl)
	check(t, err)
	if !list.Revokes(register.Entries[0].Certificate) || list.Revokes(cert) {
		t.Error("the list should revoke the first node only")
	}

	check(t, issue("new", "new"))
	issued, err := loadNode("new")
	check(t, err)
	done, err := At("ca", nil).Renew("office", Renewal{Request: identity.Request{Name: "office"}})
	renewed := done.Certificate
	check(t, err)
	list, err = At("ca", nil).Revoke([]string{"new"}, time.Now())
	check(t, err)
	if issued.Certificate.ID != 3 || !issued.Trust.Equal(office.Trust) || renewed.ID != 2 || list.Number != 2 || list.Len() != 2 {
		t.Errorf("the CA went on with id %d, renewal of id %d, and list %d of %d nodes", issued.Certificate.ID, renewed.ID, list.Number, list.Len())
	}
}

func FuzzRegister(f *testing.F) {
	seed, err := os.ReadFile("testdata/v1/ca/register.json")
	check(f, err)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		register, _ := decodeRegister(data)
		for _, entry := range register.Entries {
			if entry.Certificate.ID == 0 || len(entry.Certificate.PublicKey) != ed25519.PublicKeySize {
				t.Errorf("accepted %+v", entry.Certificate)
			}
		}
	})
}
