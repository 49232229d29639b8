package cadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	registerVersion = 1
	// maxRegister is room for some 300,000 nodes.
	maxRegister = 256 << 20
)

// storedRegister is the content of register.json.
type storedRegister struct {
	Version int          `json:"version"`
	Lists   uint64       `json:"revocation_lists"`
	Nodes   []storedNode `json:"nodes"`
}

type storedNode struct {
	// Name is for people who read the file.
	Name        string    `json:"name"`
	Revoked     time.Time `json:"revoked,omitzero"`
	Certificate []byte    `json:"certificate"`
}

func readRegister(dir string) (identity.Register, error) {
	path := filepath.Join(dir, registerFile)
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() > maxRegister) {
		return identity.Register{}, fmt.Errorf("read %s: it is not a regular file of at most %d MiB", path, maxRegister>>20)
	}
	data, err := os.ReadFile(path)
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
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return damaged(err)
	}
	var stored storedRegister
	// A later version may give other fields other types, so its number is looked at first.
	err = json.Unmarshal(data, &stored)
	switch {
	case stored.Version > registerVersion:
		return identity.Register{}, fmt.Errorf("it has format %d, and this version reads %d; upgrade Plait", stored.Version, registerVersion)
	case err != nil:
		return damaged(err)
	case stored.Version != registerVersion || stored.Nodes == nil:
		return damaged(errors.New("it lacks its version or its nodes"))
	}
	register := identity.Register{Lists: stored.Lists}
	for _, node := range stored.Nodes {
		cert, err := identity.ParseCertificate(node.Certificate)
		if err != nil {
			return damaged(fmt.Errorf("node %.70q: %w", node.Name, err))
		}
		register.Entries = append(register.Entries, identity.Entry{Certificate: cert, Revoked: node.Revoked})
	}
	return register, nil
}

func writeRegister(dir string, register identity.Register) error {
	stored := storedRegister{Version: registerVersion, Lists: register.Lists, Nodes: []storedNode{}}
	for _, entry := range register.Entries {
		stored.Nodes = append(stored.Nodes, storedNode{Name: entry.Certificate.Name, Revoked: entry.Revoked, Certificate: entry.Certificate.Raw})
	}
	data, err := json.MarshalIndent(stored, "", "  ")
	if err != nil {
		return err
	}
	if len(data) >= maxRegister {
		return fmt.Errorf("the CA in %s is full: its register may take %d MiB", dir, maxRegister>>20)
	}
	return atomicfile.Write(filepath.Join(dir, registerFile), append(data, '\n'), 0o644)
}
