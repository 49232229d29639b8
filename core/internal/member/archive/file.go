package archive

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	fileName    = "members.json"
	fileVersion = 1
	maxFileSize = 2 * maxBytes
)

// file is what a node stores. "plait ca recover" reads it too.
type file struct {
	Version int `json:"version"`
	// Certificates are in DER.
	Certificates [][]byte `json:"certificates"`
}

func read(path string) ([]*identity.Certificate, error) {
	data, err := textfile.Read(path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, textfile.Cause(err)
	}
	return decode(data)
}

// decode returns the sound certificates even if others are damaged.
func decode(data []byte) (certificates []*identity.Certificate, damage error) {
	var content file
	if damage = json.Unmarshal(data, &content); content.Version > fileVersion {
		return nil, fmt.Errorf("it has version %d, and this Plait reads version %d", content.Version, fileVersion)
	}
	for _, der := range content.Certificates {
		if certificate, err := identity.ParseCertificate(der); err != nil {
			damage = err
		} else {
			certificates = append(certificates, certificate)
		}
	}
	return certificates, damage
}

func write(path string, certificates []*identity.Certificate) error {
	content := file{Version: fileVersion}
	for _, certificate := range certificates {
		content.Certificates = append(content.Certificates, certificate.Raw)
	}
	data, err := json.MarshalIndent(content, "", "  ")
	if err != nil {
		return err
	}
	atomicfile.Tidy(path)
	return atomicfile.Write(path, append(data, '\n'), 0o644)
}
