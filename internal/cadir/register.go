package cadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/identity"
)

// registerVersion is the latest format. Format 2 adds unnamed nodes, and 3 superseded
// certificates. The lowest that will do is written, so that the first release can read it.
const registerVersion = 3

// storedRegister is the content of register.json.
type storedRegister struct {
	Version    int                  `json:"version"`
	Lists      uint64               `json:"revocation_lists"`
	Nodes      []storedNode         `json:"nodes"`
	Unnamed    []storedUnnamed      `json:"unnamed,omitempty"`
	Superseded map[uint32]time.Time `json:"superseded,omitempty"`
}

type storedUnnamed struct {
	Issuer  string    `json:"ca"`
	ID      uint32    `json:"id"`
	Revoked time.Time `json:"revoked"`
}

type storedNode struct {
	// Name is for people who read the file.
	Name        string    `json:"name"`
	Revoked     time.Time `json:"revoked,omitzero"`
	Certificate []byte    `json:"certificate"`
}

func readRegister(dir string) (identity.Register, error) {
	path := filepath.Join(dir, registerFile)
	data, err := read(path)
	if err != nil {
		return identity.Register{}, err
	}
	register, err := decodeRegister(data)
	if err != nil {
		return identity.Register{}, fmt.Errorf("read %s: %w", path, err)
	}
	return register, nil
}

func decodeRegister(data []byte) (identity.Register, error) {
	damaged := func(err error) (identity.Register, error) {
		return identity.Register{}, fmt.Errorf("it is damaged (%w); restore it from a backup", err)
	}
	var stored storedRegister
	// A later version may give other fields other types, so its number is looked at first.
	err := json.Unmarshal([]byte(textfile.Decode(data)), &stored)
	switch {
	case stored.Version > registerVersion:
		return identity.Register{}, fmt.Errorf("it has format %d, and this version reads %d; upgrade Plait", stored.Version, registerVersion)
	case err != nil:
		return damaged(err)
	case stored.Version < 1 || stored.Nodes == nil:
		return damaged(errors.New("it lacks its version or its nodes"))
	}
	register := identity.Register{Lists: stored.Lists, Superseded: stored.Superseded}
	for _, node := range stored.Nodes {
		cert, err := identity.ParseCertificate(node.Certificate)
		if err != nil {
			return damaged(fmt.Errorf("node %.70q: %w", node.Name, err))
		}
		register.Entries = append(register.Entries, identity.Entry{Certificate: cert, Revoked: node.Revoked})
	}
	for _, node := range stored.Unnamed {
		if node.ID == 0 || node.Revoked.IsZero() {
			return damaged(errors.New("an unnamed node lacks its id or its date"))
		}
		register.Unnamed = append(register.Unnamed, identity.Unnamed(node))
	}
	return register, nil
}

func saveRegister(dir string, ca *identity.Authority) error {
	return writeRegister(filepath.Join(dir, registerFile), ca.Register())
}

func writeRegister(path string, register identity.Register) error {
	stored := storedRegister{Version: 1, Lists: register.Lists, Nodes: []storedNode{}}
	for _, node := range register.Unnamed {
		stored.Version, stored.Unnamed = 2, append(stored.Unnamed, storedUnnamed(node))
	}
	if len(register.Superseded) > 0 {
		stored.Version, stored.Superseded = 3, register.Superseded
	}
	for _, entry := range register.Entries {
		stored.Nodes = append(stored.Nodes, storedNode{Name: entry.Certificate.Name, Revoked: entry.Revoked, Certificate: entry.Certificate.Raw})
	}
	data, err := json.MarshalIndent(stored, "", "  ")
	if err != nil {
		return err
	}
	if len(data) >= maxFile {
		return fmt.Errorf("the CA in %s is full: its register may take %d MiB", filepath.Dir(path), maxFile>>20)
	}
	return write(path, append(data, '\n'))
}
