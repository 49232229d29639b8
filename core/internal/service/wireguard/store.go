package wireguard

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"path/filepath"

	"golang.org/x/crypto/curve25519"

	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/atomicfile"
)

const (
	fileName    = "wireguard.json"
	fileVersion = 1
	maxFileSize = 1 << 20
)

var errLaterFile = errors.New("a later release of Plait wrote it")

// key is an X25519 key, public or private. As text it is in base64, as WireGuard's tools have it.
type key [curve25519.ScalarSize]byte

func (k key) String() string { return base64.StdEncoding.EncodeToString(k[:]) }

func (k key) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

func (k *key) UnmarshalText(text []byte) error {
	data, err := base64.StdEncoding.DecodeString(string(text))
	if err != nil || len(data) != len(k) {
		return errors.New("a WireGuard key is 32 bytes in base64")
	}
	*k = key(data)
	return nil
}

func (k key) public() key {
	public, _ := curve25519.X25519(k[:], curve25519.Basepoint) // it fails only for other points
	return key(public)
}

// state is the content of the file.
type state struct {
	Version int `json:"version"`
	// Node keeps apart the files of nodes whose configs share a folder.
	Node string `json:"node"`
	// Serial counts the changes of Clients, to tell the later of two copies.
	Serial uint64 `json:"serial"`
	Key    key    `json:"gateway_secret"`
	// Last has the address of each IP version that was given out last.
	Last    []netip.Addr `json:"last_addresses"`
	Clients []client     `json:"clients"`
}

func decodeState(data []byte) (s state, err error) {
	var header struct{ Version int }
	if json.Unmarshal(data, &header) == nil && header.Version > fileVersion {
		return state{}, errLaterFile
	}
	if err = json.Unmarshal(data, &s); err == nil && (s.Version != fileVersion || s.Key == key{}) {
		err = errors.New("it has no version, or no key")
	}
	if err = cmp.Or(err, s.check()); err != nil {
		return state{}, fmt.Errorf("it is damaged: %w", err)
	}
	return s, nil
}

func readState(path string) (state, error) {
	data, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return state{}, textfile.Cause(err)
	}
	return decodeState(data)
}

// Store is where a gateway keeps its key and its clients.
type Store struct {
	// Dirs are state_dir, and then what it may have been before.
	Dirs []string
	// Node is the node's name.
	Node string
}

// load returns the latest state, and reports whether that is in a former state_dir. With
// no file it makes a key, which is first stored along with a client.
func (s Store) load() (latest state, elsewhere bool, err error) {
	for i, dir := range s.Dirs {
		path := filepath.Join(dir, fileName)
		switch found, err := readState(path); {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return state{}, false, fmt.Errorf("the WireGuard clients in %s: %w; restore that file, or delete it and add them again", path, err)
		case i > 0 && found.Node != s.Node:
		case latest.Version == 0, found.Key == latest.Key && found.Serial > latest.Serial:
			latest, elsewhere = found, i > 0
		}
	}
	if latest.Version == 0 {
		_, _ = rand.Read(latest.Key[:]) // it never fails
	}
	return latest, elsewhere, nil
}

func (s Store) save(content state) error {
	path := filepath.Join(s.Dirs[0], fileName)
	content.Version, content.Node = fileVersion, s.Node
	data, err := json.MarshalIndent(content, "", "  ")
	if err == nil {
		atomicfile.Tidy(path)
		err = atomicfile.Write(path, append(data, '\n'), 0o600)
	}
	if err != nil {
		return fmt.Errorf("cannot store the WireGuard clients: %w; make state_dir writable", err)
	}
	return nil
}

// Check returns the error with which [Service.Load] would refuse the files.
func (s Store) Check() error {
	_, _, err := s.load()
	return err
}

// Gather copies the file into state_dir from a former one, if that has a later version of it.
// The old copy stays, since the folder may be another installation's.
func (s Store) Gather() error {
	if len(s.Dirs) == 1 {
		return nil
	}
	latest, elsewhere, err := s.load()
	if !elsewhere {
		return err
	}
	return s.save(latest)
}
