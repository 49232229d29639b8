package wireguard

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func addresses(texts ...string) (list []netip.Addr) {
	for _, text := range texts {
		list = append(list, netip.MustParseAddr(text))
	}
	return list
}

func TestARemovedClientsAddressIsTheLastToBeUsedAgain(t *testing.T) {
	r := newRig(t, "10.98.0.0/29", "fd98::/64")
	got := r.add("a") + r.add("b")
	_, err := r.Remove("b")
	check(t, err)
	r.restart()
	chosen, err := r.tryAdd(Request{Name: "c", Addresses: addresses("10.98.0.5")})
	check(t, err)
	got += chosen + r.add("d") + r.add("e") + r.add("f")
	if want := "[10.98.0.2 fd98::2][10.98.0.3 fd98::3][10.98.0.5 fd98::4][10.98.0.4 fd98::5][10.98.0.6 fd98::6][10.98.0.3 fd98::7]"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if _, err := r.tryAdd(Request{Name: "g"}); err == nil || !strings.Contains(err.Error(), "10.98.0.0/29 has no free address") {
		t.Error(err)
	}
}

func TestABadRequestIsNamedAndChangesNothing(t *testing.T) {
	r := newRig(t, network)
	r.add("phone")
	before, _ := json.Marshal(r.state)
	for says, request := range map[string]Request{
		"is not a client's name":                    {Name: "a\n[Peer]"},
		"--replace makes a new file":                {Name: "Phone"},
		"32 bytes in base64":                        {Name: "a", PublicKey: "AAAA"},
		"needs a name, a key":                       {Name: "a", PublicKey: key{}.String()},
		"phone has the key":                         {Name: "a", PublicKey: r.state.Clients[0].Key.String()},
		"the gateway has the key":                   {Name: "a", PublicKey: r.state.Key.public().String()},
		"phone has the address 10.98.0.2 already":   {Name: "a", Addresses: addresses("10.98.0.2")},
		"cannot have 10.98.0.255":                   {Name: "a", Addresses: addresses("10.98.0.255")},
		"cannot have 10.98.0.0":                     {Name: "a", Addresses: addresses("10.98.0.0")},
		"cannot have 10.99.0.1":                     {Name: "phone", Replace: true, Addresses: addresses("10.99.0.1")},
		"cannot have 10.98.0.8; choose one host ad": {Name: "a", Addresses: addresses("10.98.0.7", "10.98.0.8")},
	} {
		if _, err := r.tryAdd(request); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
	if _, err := r.Remove("tablet"); err == nil {
		t.Error("it removed a client that it does not have")
	}
	if after, _ := json.Marshal(r.state); !bytes.Equal(before, after) {
		t.Errorf("the state went from %s to %s", before, after)
	}
}

func TestAFullListFitsItsFileAndTakesNoMore(t *testing.T) {
	store, full := Store{Dirs: []string{t.TempDir()}}, state{Key: newKey()}
	far := netip.MustParseAddr("fd98:1111:2222:3333:4444:5555:6666:7777")
	for i := range maxClients {
		far = far.Next()
		full.Clients = append(full.Clients, client{
			Name: fmt.Sprintf("%063d", i), Key: newKey(), Path: path{netip.AddrPortFrom(far, 65535), far},
			Addresses: []netip.Addr{netip.AddrFrom4([4]byte{100, 100, byte(i >> 8), byte(i)}), far},
		})
	}
	check(t, store.save(full))
	full, _, err := store.load()
	check(t, err)
	request := Request{Name: "more", PublicKey: newKey().String()}
	if _, _, err := full.with(request, prefixes(network), time.Now()); err == nil || !strings.Contains(err.Error(), "at most 1024") {
		t.Error(err)
	}
	request.Name, request.Replace = full.Clients[0].Name, true
	_, _, err = full.with(request, prefixes(network), time.Now())
	check(t, err)
}

// firstFile is of format version 1, which every later release must open.
const firstFile = `{"version":1,"node":"office","serial":3,"gateway_secret":"AAEAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=",` +
	`"last_addresses":["10.98.0.3"],"clients":[{"name":"phone","public_key":"AAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=",` +
	`"addresses":["10.98.0.2","fd98::2"],"added":"2026-12-24T12:00:00Z","path":{"endpoint":"192.0.2.9:4000","dialled":"192.0.2.1"}}]}`

func TestTheFileOpensWholeOrIsRefusedByName(t *testing.T) {
	s, err := decodeState([]byte(firstFile))
	check(t, err)
	if again, _ := json.Marshal(s); string(again) != firstFile {
		t.Errorf("it became %s", again)
	}
	store := Store{Dirs: []string{t.TempDir()}}
	path := filepath.Join(store.Dirs[0], fileName)
	for content, says := range map[string]string{
		"":                            "damaged",
		"{}":                          "no version",
		firstFile[:200]:               "damaged",
		`{"version":2,"clients":"x"}`: "a later release",
		strings.Replace(firstFile, "phone", `ph\u001bone`, 1): "needs a name",
		strings.Replace(firstFile, "fd98::2", "10.98.0.2", 1): "has the address",
		strings.Replace(firstFile, `"fd98::2"`, `""`, 1):      "needs a name",
		strings.Repeat(" ", maxFileSize) + firstFile:          "larger than",
	} {
		check(t, os.WriteFile(path, []byte(content), 0o600))
		if err := store.Check(); err == nil || !strings.Contains(err.Error(), says) || !strings.Contains(err.Error(), path) {
			t.Errorf("%.40q: got %v, want %q", content, err, says)
		}
	}
}

func TestOnlyALaterCopyOfThisGatewaysFileIsTakenFromAnotherFolder(t *testing.T) {
	for _, c := range []struct {
		here, there string
		want        uint64
	}{
		{"", firstFile, 3},
		{"", strings.Replace(firstFile, "office", "other", 1), 0},
		{firstFile, strings.Replace(firstFile, `:3,`, `:4,`, 1), 4},
		{firstFile, strings.Replace(firstFile, `:3,`, `:2,`, 1), 3},
		{firstFile, strings.Replace(firstFile, `:3,"gateway_secret":"AAE`, `:4,"gateway_secret":"AAM`, 1), 3},
	} {
		store := Store{Dirs: []string{t.TempDir(), t.TempDir()}, Node: "office"}
		for i, content := range []string{c.here, c.there} {
			if content != "" {
				check(t, os.WriteFile(filepath.Join(store.Dirs[i], fileName), []byte(content), 0o600))
			}
		}
		check(t, store.Gather())
		if got, _ := readState(filepath.Join(store.Dirs[0], fileName)); got.Serial != c.want {
			t.Errorf("with %.70q here and %.70q there, it has number %d", c.here, c.there, got.Serial)
		}
	}
}

func FuzzState(f *testing.F) {
	f.Add([]byte(firstFile))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := decodeState(data)
		if err != nil {
			return
		}
		for _, c := range s.Clients {
			if text := c.Path.String(); strings.Contains(text, "\n") || c.Path.Remote.IsValid() && parsePath(text) != c.Path {
				t.Fatalf("the library would be told %q", text)
			}
		}
		next, added, err := s.with(Request{Name: "fuzz", PublicKey: key{9}.String()}, prefixes(network), time.Unix(0, 0))
		if err == nil && (len(added.within(prefixes(network))) != 1 || len(next.Clients) != len(s.Clients)+1) {
			t.Fatalf("added %+v", added)
		}
	})
}

func TestAllowedIPsAreFewAndSpareTheEndpoint(t *testing.T) {
	networks := prefixes("10.99.0.1/16", "fd99::1/64", "192.168.7.0/30", "10.99.3.0/24", "10.98.0.0/24", "10.98.0.0/24", "10.98.0.0/25")
	for endpoint, want := range map[string]string{
		"vpn.example.org:51820": "[10.98.0.0/24 10.99.0.0/16 192.168.7.0/30]",
		"192.168.7.1:51820":     "[10.98.0.0/24 10.99.0.0/16 192.168.7.0/32 192.168.7.2/31]",
	} {
		if got := fmt.Sprint(AllowedIPs(networks, addresses("10.98.0.2"), endpoint)); got != want {
			t.Errorf("for %s: got %s, want %s", endpoint, got, want)
		}
	}
}
