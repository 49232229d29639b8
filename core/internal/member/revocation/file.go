package revocation

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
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

// entry is one CA's latest list.
type entry struct {
	// CA is its fingerprint, which tells a damaged list from that of a CA that is
	// not trusted now.
	CA string `json:"ca"`
	// CRL is in DER.
	CRL []byte `json:"crl"`

	list *identity.Revocations // nil while the CA is not trusted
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
	return atomicfile.Write(path, append(data, '\n'), 0o644)
}
