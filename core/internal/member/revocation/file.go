package revocation

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	fileName    = "revocations.json"
	fileVersion = 1
	maxFileSize = 8 << 20
	// maxEntries of the largest lists fit in the file.
	maxEntries = 64
)

// file is what a node stores.
type file struct {
	Version int     `json:"version"`
	Lists   []entry `json:"lists"`
}

// entry is one list.
type entry struct {
	// CA is its signer's fingerprint, which tells a damaged list from that of a CA that is
	// not trusted now.
	CA string `json:"ca"`
	// CRL is in DER.
	CRL []byte `json:"crl"`

	list    *identity.Revocations // nil while the CA is not trusted
	inForce bool
}

// verify sets e.list.
func (e *entry) verify(trust *identity.Trust) (err error) {
	if e.list, err = trust.ParseRevocations(e.CRL); err == nil {
		e.CA = e.list.Issuer
	} else if slices.Contains(trust.Issuers(), e.CA) {
		return err
	}
	return nil
}

// open returns the lists in all of these folders, and whether the first lacks any.
func open(dirs []string, trust *identity.Trust) (all set, unsaved bool, err error) {
	for i, dir := range dirs {
		path := filepath.Join(dir, fileName)
		entries, err := read(path)
		if err == nil {
			err = set(entries).verify(trust)
		}
		if err != nil {
			return nil, false, fmt.Errorf("%s: %w; restore the file, or delete it and run \"plait revocations load\" again", path, err)
		}
		for _, e := range slices.Backward(entries) {
			added, err := all.add(e)
			if err != nil {
				return nil, false, fmt.Errorf("%s: %w", path, err)
			}
			unsaved = unsaved || added && i > 0
		}
	}
	return all, unsaved, nil
}

// Stored returns the lists that [New] would put in force, or the error that it would give.
func Stored(dirs []string, trust *identity.Trust) ([]*identity.Revocations, error) {
	all, _, err := open(dirs, trust)
	return all.lists(), err
}

func read(path string) ([]entry, error) {
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file")
	case info.Size() > maxFileSize:
		return nil, fmt.Errorf("it is larger than %d MiB", maxFileSize>>20)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return decode(data)
}

func decode(data []byte) ([]entry, error) {
	var content file
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields() // or a damaged key would read as no revocations
	switch err := decoder.Decode(&content); {
	case content.Version > fileVersion:
		return nil, fmt.Errorf("it has version %d, and this Plait reads version %d", content.Version, fileVersion)
	case err != nil:
		return nil, fmt.Errorf("it is damaged: %w", err)
	case content.Version != fileVersion || len(content.Lists) == 0 || len(content.Lists) > maxEntries:
		return nil, fmt.Errorf("it is damaged: it has version %d and %d lists", content.Version, len(content.Lists))
	}
	return content.Lists, nil
}

func write(path string, entries []entry) error {
	data, err := json.MarshalIndent(file{Version: fileVersion, Lists: entries}, "", "  ")
	if err != nil {
		return err
	}
	atomicfile.Tidy(path)
	return atomicfile.Write(path, append(data, '\n'), 0o644)
}
