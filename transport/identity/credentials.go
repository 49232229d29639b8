package identity

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/atomicfile"
)

// The names that a node's files have unless its config says otherwise.
const (
	CAFile          = "ca.crt"
	CertificateFile = "node.crt"
	KeyFile         = "node.key"
)

// Credentials are all that a node needs to join its network.
type Credentials struct {
	Certificate *Certificate
	Key         ed25519.PrivateKey
	Trust       *Trust
}

// Load reads a node's three files, and checks that the key belongs to the
// certificate and the certificate to a CA. It does not look at the time.
func Load(caFile, certFile, keyFile string) (*Credentials, error) {
	trust, trustErr := LoadTrust(caFile)
	der, certErr := load("certificate", certFile, func(data []byte) ([]byte, error) { return decodeOnePEM(data, pemCertificate) })
	key, keyErr := LoadKey(keyFile)
	if err := errors.Join(trustErr, certErr, keyErr); err != nil {
		return nil, err
	}
	cert, err := trust.Verify(der)
	if err != nil {
		return nil, fmt.Errorf("%s, checked against %s: %w", certFile, caFile, err)
	}
	if !cert.PublicKey.Equal(key.Public()) {
		return nil, fmt.Errorf("key %s does not match certificate %s (node %s); use the key that the certificate was issued for", keyFile, certFile, cert.Name)
	}
	return &Credentials{Certificate: cert, Key: key, Trust: trust}, nil
}

// LoadTrust reads a ca.crt.
func LoadTrust(path string) (*Trust, error) { return load("CA certificate", path, ParseTrust) }

// LoadCertificate reads a node.crt as [ParseCertificate] does, not asking who signed it.
func LoadCertificate(path string) (*Certificate, error) {
	return load("certificate", path, func(data []byte) (*Certificate, error) {
		der, err := decodeOnePEM(data, pemCertificate)
		if err != nil {
			return nil, err
		}
		return ParseCertificate(der)
	})
}

// LoadKey reads a private key.
func LoadKey(path string) (ed25519.PrivateKey, error) {
	return load("key", path, DecodeKey)
}

// LoadPublicKey reads a public key, or takes it from a node's certificate.
func LoadPublicKey(path string) (ed25519.PublicKey, error) {
	if cert, err := LoadCertificate(path); err == nil {
		return cert.PublicKey, nil
	}
	return load("public key", path, func(data []byte) (ed25519.PublicKey, error) {
		return decodeKey[ed25519.PublicKey](data, pemPublicKey, x509.ParsePKIXPublicKey)
	})
}

func load[T any](what, path string, parse func([]byte) (T, error)) (value T, err error) {
	data, err := textfile.Read(path, maxPEM)
	if err == nil {
		value, err = parse(data)
	}
	if err != nil {
		return value, fmt.Errorf("read %s %s: %w", what, path, textfile.Cause(err))
	}
	return value, nil
}

// Save writes the three files into dir, which it makes if need be. It refuses
// to replace a key with another one.
func (c *Credentials) Save(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	keyFile := filepath.Join(dir, KeyFile)
	if err := atomicfile.Create(keyFile, EncodeKey(c.Key), 0o600); errors.Is(err, fs.ErrExist) {
		if key, _ := LoadKey(keyFile); !c.Key.Equal(key) {
			return fmt.Errorf("%s holds another key, which is never overwritten; choose another folder", keyFile)
		}
	} else if err != nil {
		return err
	}
	if err := atomicfile.Write(filepath.Join(dir, CAFile), c.Trust.PEM(), 0o644); err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(dir, CertificateFile), c.Certificate.PEM(), 0o644)
}

// TLS returns the certificate and key for either end of a TLS connection.
func (c *Credentials) TLS() tls.Certificate {
	return tls.Certificate{Certificate: [][]byte{c.Certificate.Raw}, PrivateKey: c.Key}
}
