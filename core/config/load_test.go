package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// folder makes files from pairs of name and content. Its path is short enough for a socket.
func folder(t testing.TB, pairs ...string) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "c")
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	for pair := range slices.Chunk(pairs, 2) {
		path := filepath.Join(dir, pair[0])
		check(t, os.MkdirAll(filepath.Dir(path), 0o700))
		check(t, os.WriteFile(path, []byte(pair[1]), 0o600))
	}
	return dir
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// parse loads text as if it were /n/plait.hcl.
func parse(text string) (*Config, error) {
	l := newLoader("/n/plait.hcl")
	l.parseFile("/n/plait.hcl", []byte(text))
	return l.finish()
}

func mustParse(t testing.TB, text string) *Config {
	t.Helper()
	c, err := parse(text)
	check(t, err)
	return c
}

// bare drops where a config came from.
func bare(c *Config) Config {
	b := *c
	b.Path, b.Files, b.origin = "", nil, nil
	return b
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

// wantProblems compares each problem, as "file:line: message", with a part of it.
func wantProblems(t testing.TB, err error, want ...string) {
	t.Helper()
	e, ok := errors.AsType[*Errors](err)
	if !ok || len(e.Problems) != len(want) {
		t.Fatalf("got %v\nwant %q", err, want)
	}
	for i, p := range e.Problems {
		if got := fmt.Sprintf("%s:%d: %s", filepath.Base(p.File), p.Line, p.Message); !strings.Contains(got, want[i]) {
			t.Errorf("got  %s\nwant %s", got, want[i])
		}
	}
}

const everything = `# Büro
listen    = [":7000", "[::1]:7001"]
advertise = ["vpn.example.org:443"]
shortcuts = false
state_dir = "state"
identity {
  ca   = "/pki/ca.pem"
  cert = "pki/cert.pem"
  key  = "../key.pem"
}
authority {
  dir             = "/pki/ca"
  passphrase_file = "/pki/passphrase"
}
interface {
  mode     = "userspace"
  name     = "Mesh0"
  mtu      = 1400
  offloads = false
  queues   = 2
}
peer "office" {
  address = "office.example.org:7524"
}
strategy "mine" {}
strategy "other" {}
plugin "mine" {
  command = ["./mine", "--fast"]
  sha256  = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa"
  user    = "daemon"
}
policy { accept = false }
firewall {
  allow {
    protocol = "tcp"
    ports    = [22, "8000-8099"]
    nodes    = ["laptop"]
    groups   = ["admin"]
    cidrs    = ["10.99.1.0/24"]
  }
  allow {}
}
subnets {
  accept  = false
  decline = ["192.168.0.0/16"]
}
dns {
  domain = "mesh.internal"
  port   = 5353
  resolver = false
}
record "Printer" { address = ["fd07::50", "192.168.7.50", "::ffff:192.168.7.50"] }
record "git.home" { node = "Office" }
multicast {
  groups = ["239.0.0.0/8"]
  rate   = 50
}
discovery {
  lan  = true
  port = 7000
}
proxy { socks = "127.0.0.1:1081" }
expose {
  protocol = "udp"
  port     = 80
  to       = "127.0.0.1:8080"
}
wireguard {
  network  = ["10.98.0.0/24", "fd98::/64"]
  endpoint = "vpn.example.org"
  listen   = "192.0.2.1:443"
}
admin {
  socket = "admin.sock"
  http   = "127.0.0.1:9000"
}
log {
  level  = "debug"
  format = "json"
}
`

func TestEverySettingArrives(t *testing.T) {
	equal(t, bare(mustParse(t, everything)), Config{
		Listen: []string{":7000", "[::1]:7001"}, Advertise: []string{"vpn.example.org:443"}, StateDir: "/n/state",
		Identity:   Identity{CA: "/pki/ca.pem", Cert: "/n/pki/cert.pem", Key: "/key.pem"},
		Authority:  Authority{Dir: "/pki/ca", PassphraseFile: "/pki/passphrase"},
		Interface:  Interface{Mode: ModeUserspace, Name: "Mesh0", MTU: 1400, Queues: 2},
		Peers:      []Peer{{Name: "office", Address: "office.example.org:7524"}},
		Strategies: []Strategy{{Name: "mine"}, {Name: "other"}},
		Plugins:    []Plugin{{Name: "mine", Command: []string{"/n/mine", "--fast"}, Dir: "/n", SHA256: strings.Repeat("a", 64), User: "daemon"}},
		NoPolicy:   true,
		Firewall: &Firewall{Allow: []Rule{
			{Protocol: ProtocolTCP, Ports: []PortRange{{22, 22}, {8000, 8099}}, Nodes: []string{"laptop"}, Groups: []string{"admin"}, CIDRs: []netip.Prefix{netip.MustParsePrefix("10.99.1.0/24")}},
			{Protocol: ProtocolAny},
		}},
		Subnets:   Subnets{Decline: []netip.Prefix{netip.MustParsePrefix("192.168.0.0/16")}},
		DNS:       &DNS{Domain: "mesh.internal", Port: 5353, NoResolver: true},
		Records:   []Record{{Name: "printer", Addresses: []netip.Addr{netip.MustParseAddr("192.168.7.50"), netip.MustParseAddr("fd07::50")}}, {Name: "git.home", Node: "office"}},
		Multicast: Multicast{Groups: []netip.Prefix{netip.MustParsePrefix("239.0.0.0/8")}, Rate: 50},
		Discovery: Discovery{LAN: true, Port: 7000},
		Proxy:     Proxy{SOCKS: "127.0.0.1:1081"},
		Expose:    []Expose{{Protocol: ProtocolUDP, Port: 80, To: "127.0.0.1:8080"}},
		WireGuard: &WireGuard{
			Networks: []netip.Prefix{netip.MustParsePrefix("10.98.0.0/24"), netip.MustParsePrefix("fd98::/64")}, Endpoint: "vpn.example.org:51820", Listen: "192.0.2.1:443",
		},
		Admin: Admin{Socket: "/n/state/admin.sock", HTTP: "127.0.0.1:9000"},
		Log:   Log{Level: slog.LevelDebug, Format: "json"},
	})
}

func TestEmptyFileGivesTheDefaults(t *testing.T) {
	dir := folder(t, "plait.hcl", "")
	t.Chdir(dir)
	for _, path := range []string{dir, ".", "plait.hcl"} {
		c, err := Load(path)
		check(t, err)
		equal(t, bare(c), *Default(dir))
		equal(t, c.Files, []string{filepath.Join(dir, "plait.hcl")})
	}
}

func TestFolderReadsAsOneFileInOrderOfName(t *testing.T) {
	dir := folder(t, "20-b.HCL", `strategy "b" {}`, "10-a.hcl", `strategy "a" {}`,
		".#a.hcl", "junk", "#a.hcl", "junk", "~$a.hcl", "junk", "a.hcl~", "junk", "a.hcl.bak", "junk", "._a.hcl", "junk", "old.hcl/x.hcl", "junk")
	c, err := Load(dir)
	check(t, err)
	equal(t, c.Strategies, []Strategy{{Name: "a"}, {Name: "b"}})
}

func TestRepeatsAcrossFilesNameBothPlaces(t *testing.T) {
	text := "shortcuts = true\nlog {}\npeer \"x\" { address = \"x\" }\n"
	dir := folder(t, "a.hcl", text, "b.hcl", strings.ToUpper(text))
	first := filepath.Join(dir, "a.hcl")
	_, err := Load(dir)
	wantProblems(t, err, "b.hcl:1: shortcuts is set twice; the first is at "+first+":1",
		"b.hcl:2: there are two log blocks; merge this one into the first, at "+first+":2",
		`b.hcl:3: peer "x" is defined twice; the first is at `+first+":3")
}

func TestKubernetesSwapIsSeenAndMovesNoPath(t *testing.T) {
	dir := folder(t, "..1/plait.hcl", "listen = 1", "..2/plait.hcl", "listen = 2")
	check(t, os.Symlink("..data/plait.hcl", filepath.Join(dir, "plait.hcl")))
	for _, version := range []string{"1", "2"} {
		check(t, os.Symlink(".."+version, filepath.Join(dir, "..next")))
		check(t, os.Rename(filepath.Join(dir, "..next"), filepath.Join(dir, "..data")))
		for _, path := range []string{dir, filepath.Join(dir, "plait.hcl")} {
			c, err := Load(path)
			check(t, err)
			equal(t, c.Listen, []string{":" + version})
			equal(t, c.StateDir, dir)
		}
	}
}

func TestMissingConfigIsNeverAnEmptyOne(t *testing.T) {
	dir := folder(t, "empty/node.key", "", "dangling/a.hcl", "")
	check(t, os.Symlink("gone", filepath.Join(dir, "dangling", "b.hcl")))
	for path, want := range map[string]string{
		filepath.Join(dir, "gone.hcl"): "no such config file or folder",
		filepath.Join(dir, "empty"):    "the folder has no *.hcl file",
		filepath.Join(dir, "dangling"): "b.hcl:0: cannot be read: no such file",
		os.DevNull:                     "not a regular file",
	} {
		_, err := Load(path)
		wantProblems(t, err, want)
	}
}

func TestSocketIsFoundWhileTheConfigIsBroken(t *testing.T) {
	const settings = "state_dir = \"state\"\nadmin {\n  socket = \"a.sock\" # here\n}\n"
	for name, text := range map[string]string{
		"sound":           settings,
		"unknown key":     "bogus = 1\n" + settings,
		"open string":     "listen = [\":1]\n" + settings,
		"open block":      "log {\n" + settings,
		"open comment":    "/*\n" + settings,
		"junk after":      settings + "}}} (",
		"legacy encoding": "# B\xfcro\n" + settings,
		"too deep":        "a = " + strings.Repeat("(", 100) + "\n" + settings,
		"on one line":     "log {\nstate_dir = \"state\"\nadmin { socket = \"a.sock\" }\n",
	} {
		t.Run(name, func(t *testing.T) {
			dir := folder(t, "plait.hcl", text)
			socket, err := Socket(dir)
			check(t, err)
			equal(t, socket, filepath.Join(dir, "state", "a.sock"))
		})
	}
}

func TestSocketOfADeletedConfigIsTheDefault(t *testing.T) {
	dir := folder(t)
	for _, path := range []string{dir, filepath.Join(dir, "plait.hcl")} {
		socket, err := Socket(path)
		check(t, err)
		equal(t, socket, filepath.Join(dir, "plait.sock"))
	}
	if _, err := Socket(filepath.Join(dir, "typo")); err == nil || !strings.Contains(err.Error(), "--socket") {
		t.Errorf("with no folder either, got %v", err)
	}
}
