package cadir

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

// The files of a node's folder, beside its credentials.
const (
	ConfigFile    = "plait.hcl"
	PublicKeyFile = "node.pub"
)

// Keygen makes a node's key in out, with its public half beside it.
func Keygen(out string) error {
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	var made draft
	defer made.discard()
	if err := made.createKey(out, key); err != nil {
		return err
	}
	if err := atomicfile.Write(filepath.Join(out, PublicKeyFile), identity.EncodePublicKey(public), 0o644); err != nil {
		return err
	}
	made.keep()
	return nil
}

// Issue gives a new node its folder, out: a certificate, a key unless the
// request has a public one, and the CA's certificate and a config with these
// peers unless out has them already. If it fails, the name stays free, except
// where the error says otherwise.
func Issue(dir, out string, r identity.Request, peers []config.Peer) (cert *identity.Certificate, err error) {
	var key ed25519.PrivateKey
	if r.PublicKey == nil {
		if r.PublicKey, key, err = ed25519.GenerateKey(nil); err != nil {
			return nil, err
		}
	}
	err = update(dir, func(ca *identity.Authority) error {
		if cert, err = ca.Issue(r); err != nil {
			return err
		}
		if err := checkFolder(out, ca.Trust(), cert); err != nil {
			return err
		}
		var made draft
		defer made.discard()
		if key != nil {
			if err := made.createKey(out, key); err != nil {
				return err
			}
		}
		if err := made.furnish(out, ca.Trust(), cert.Name, peers); err != nil {
			return err
		}
		if err := writeRegister(dir, ca.Register()); err != nil {
			return err
		}
		made.keep()
		return writeCertificate(out, cert)
	})
	return cert, err
}

// Renew writes a node's next certificate into out, and nothing else.
func Renew(dir, out string, r identity.Request) (cert *identity.Certificate, err error) {
	err = update(dir, func(ca *identity.Authority) error {
		if cert, err = ca.Renew(r); err != nil {
			return err
		}
		if err := checkFolder(out, ca.Trust(), cert); err != nil {
			return err
		}
		if err := writeRegister(dir, ca.Register()); err != nil {
			return err
		}
		return writeCertificate(out, cert)
	})
	return cert, err
}

// checkFolder makes out if need be, and says if what is in it would not work with cert.
func checkFolder(out string, trust *identity.Trust, cert *identity.Certificate) error {
	if exists(filepath.Join(out, KeyFile)) {
		return fmt.Errorf("%s holds a CA's key, which must never be copied to a node; choose another --out", out)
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

// furnish adds the files that are of no use without a certificate.
func (d *draft) furnish(out string, trust *identity.Trust, name string, peers []config.Peer) error {
	if err := d.create(filepath.Join(out, identity.CAFile), trust.PEM(), 0o644); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	path := filepath.Join(out, ConfigFile)
	err := d.create(path, starterConfig(name, peers), 0o644)
	switch {
	case !errors.Is(err, fs.ErrExist):
		return err
	case len(peers) > 0:
		return fmt.Errorf("%s already exists, and is never overwritten; leave out --peer, and add the peers to that file", path)
	}
	return nil
}

func writeCertificate(out string, cert *identity.Certificate) error {
	if err := atomicfile.Write(filepath.Join(out, identity.CertificateFile), cert.PEM(), 0o644); err != nil {
		return fmt.Errorf(`%w; the CA has node %s on record, so mend that and run "plait ca renew %[2]s"`, err, cert.Name)
	}
	return nil
}

// starterConfig sets nothing but peers, so that any setting can be added to it, or in a file beside it.
func starterConfig(name string, peers []config.Peer) []byte {
	var text strings.Builder
	fmt.Fprintf(&text, `# The config of node %s. Every setting has a default: the node listens on port
# %d, TCP and UDP, and finds its credentials in this folder.
# After an edit, "plait check" finds mistakes and "plait reload" applies it.
`, name, config.DefaultPort)
	for _, peer := range peers {
		fmt.Fprintf(&text, "\npeer %q {\n  address = %q\n}\n", peer.Name, peer.Address)
	}
	return []byte(text.String())
}
