package cadir

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

// The files of a node's folder, beside its credentials.
const (
	ConfigFile    = "plait.hcl"
	PublicKeyFile = "node.pub"
)

// Keygen makes a node's key in out, with its public half beside it. A key that
// is there alone, as a kill may leave it, is kept and gets its public half.
func Keygen(out string) error {
	tidy(out, identity.KeyFile, PublicKeyFile)
	var made draft
	defer made.discard()
	key, err := identity.LoadKey(filepath.Join(out, identity.KeyFile))
	if err != nil || exists(filepath.Join(out, PublicKeyFile)) || exists(filepath.Join(out, identity.CertificateFile)) {
		if _, key, err = ed25519.GenerateKey(nil); err == nil {
			err = made.createKey(out, key)
		}
		if err != nil {
			return err
		}
	}
	if err := write(filepath.Join(out, PublicKeyFile), identity.EncodePublicKey(key.Public().(ed25519.PublicKey))); err != nil {
		return err
	}
	made.keep()
	return nil
}

// Config is the content of a new node's [ConfigFile].
type Config struct {
	Text []byte
	// HasPeers makes it an error, and no mere sign of an operator's own config,
	// if the folder has another.
	HasPeers bool
}

// Issue gives a new node its folder, out: a certificate, a key unless the
// request has a public one, and the CA's certificate and the config unless out
// has them already. If it is cut short, the same call finishes the work.
func (f *Folder) Issue(out string, r identity.Request, config Config) (cert *identity.Certificate, err error) {
	dir := f.dir
	if r.Name, err = identity.ParseName(r.Name); err != nil {
		return nil, err
	}
	err = f.update(func(ca *identity.Authority) error {
		marker := issuingFile(dir, r.Name)
		atomicfile.Tidy(marker)
		tidy(out, identity.KeyFile, identity.CAFile, ConfigFile, identity.CertificateFile)
		unfinished, _ := identity.LoadPublicKey(marker)
		var newKey ed25519.PrivateKey
		if r.PublicKey == nil {
			if key, err := identity.LoadKey(filepath.Join(out, identity.KeyFile)); err == nil && unfinished.Equal(key.Public()) {
				r.PublicKey = unfinished
			} else if r.PublicKey, newKey, err = ed25519.GenerateKey(nil); err != nil {
				return err
			}
		}
		resumed := unfinished.Equal(r.PublicKey)
		if cert = granted(ca.Register(), r); cert == nil || !resumed {
			if cert, err = ca.Issue(r); err != nil {
				return err
			}
		}
		if err := checkFolder(out, ca.Trust(), cert); err != nil {
			return err
		}
		trusted, err := f.trusted(ca)
		if err != nil {
			return err
		}
		var made draft
		defer made.discard()
		if !resumed {
			made = draft{marker}
			if err := write(marker, identity.EncodePublicKey(r.PublicKey)); err != nil {
				return err
			}
		}
		if newKey != nil {
			if err := made.createKey(out, newKey); err != nil {
				return err
			}
		}
		if err := made.addTrustAndConfig(out, trusted, config); err != nil {
			return err
		}
		if err := saveRegister(dir, ca); err != nil {
			return err
		}
		made.keep()
		return deliver(dir, out, cert)
	})
	return cert, err
}

// issuingFile has the public key of a node whose folder is not complete. It is in
// the CA's folder, so that nobody else can pass a key off as one that the CA made.
func issuingFile(dir, name string) string { return filepath.Join(dir, ".issuing-"+name) }

// granted returns the certificate on record that is just what r asks for, or nil.
func granted(register identity.Register, r identity.Request) *identity.Certificate {
	for _, entry := range register.Entries {
		c := entry.Certificate
		var addresses []netip.Addr
		for _, address := range c.Addresses {
			addresses = append(addresses, address.Addr())
		}
		if c.Name == r.Name && entry.Revoked.IsZero() && c.PublicKey.Equal(r.PublicKey) && cmp.Or(r.ID, c.ID) == c.ID &&
			within(r.Addresses, addresses) && sameSet(r.Subnets, c.Subnets) && sameSet(r.Groups, c.Groups) && r.Renewal == c.Renewal &&
			(r.Exit != nil && *r.Exit) == c.Exit && (c.Lifetime()-cmp.Or(r.Valid, identity.DefaultValidity)).Abs() < time.Second {
			return c
		}
	}
	return nil
}

func within[T comparable](some, all []T) bool {
	return !slices.ContainsFunc(some, func(item T) bool { return !slices.Contains(all, item) })
}

func sameSet[T comparable](a, b []T) bool { return within(a, b) && within(b, a) }

// checkFolder makes out if need be, and says if what is in it would not work with cert.
func checkFolder(out string, trust *identity.Trust, cert *identity.Certificate) error {
	if err := checkNoCA(out); err != nil {
		return err
	}
	if path := filepath.Join(out, identity.KeyFile); exists(path) {
		key, err := identity.LoadKey(path)
		if err != nil {
			return err
		}
		if !cert.PublicKey.Equal(key.Public()) {
			return keyExists(path)
		}
	} else if path := filepath.Join(out, identity.CertificateFile); exists(path) {
		if old, err := identity.LoadCertificate(path); err == nil && old.Name != cert.Name {
			return fmt.Errorf("%s is the certificate of node %s; choose another --out", path, old.Name)
		}
	}
	return checkTrusts(out, trust, cert)
}

func checkNoCA(out string) error {
	if exists(filepath.Join(out, KeyFile)) {
		return fmt.Errorf("%s holds a CA's key, which must never be copied to a node; choose another --out", out)
	}
	return nil
}

// checkTrusts makes out if need be, and says if it has a ca.crt that would refuse cert.
func checkTrusts(out string, trust *identity.Trust, cert *identity.Certificate) error {
	if path := filepath.Join(out, identity.CAFile); exists(path) {
		trusted, err := identity.LoadTrust(path)
		if err != nil {
			return err
		}
		if _, err := trusted.Verify(cert.Raw); err != nil {
			return fmt.Errorf("%s does not trust this CA (%s); add this CA's %s to it first, or choose another --out", path, trust.Issuers()[0], identity.CAFile)
		}
	}
	return os.MkdirAll(out, 0o755)
}

func keyExists(path string) error {
	return fmt.Errorf("%s already exists, and a key is never overwritten; choose another --out", path)
}

func (d *draft) createKey(out string, key ed25519.PrivateKey) error {
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	path := filepath.Join(out, identity.KeyFile)
	err := d.create(path, identity.EncodeKey(key), 0o600)
	if errors.Is(err, fs.ErrExist) {
		return keyExists(path)
	}
	return err
}

// addTrustAndConfig adds the files that are of no use without a certificate.
func (d *draft) addTrustAndConfig(out string, trust *identity.Trust, config Config) error {
	if err := d.create(filepath.Join(out, identity.CAFile), trust.PEM(), 0o644); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	path := filepath.Join(out, ConfigFile)
	err := d.create(path, config.Text, 0o644)
	if !errors.Is(err, fs.ErrExist) {
		return err
	}
	if text, _ := read(path); config.HasPeers && !bytes.Equal(text, config.Text) {
		return fmt.Errorf("%s already exists, and is never overwritten; leave out --peer and --authority, and add their blocks to that file", path)
	}
	return nil
}

// deliver writes a certificate that is on record, which completes the node's folder.
func deliver(dir, out string, cert *identity.Certificate) error {
	if err := write(filepath.Join(out, identity.CertificateFile), cert.PEM()); err != nil {
		return fmt.Errorf("%w; the CA has node %s on record, so mend that and run %q", err, cert.Name, cert.RenewCommand())
	}
	remove(issuingFile(dir, cert.Name))
	return nil
}
