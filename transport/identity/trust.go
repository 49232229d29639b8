package identity

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

const (
	maxAuthorities = 16
	keyIDSize      = 8
)

// Trust is the set of CAs that a node accepts. It is not changed once made.
type Trust struct{ roots []*root }

// root is the public half of a CA.
type root struct {
	cert     *x509.Certificate
	issuer   string
	networks []netip.Prefix
}

func keyID(key ed25519.PublicKey) []byte {
	sum := sha256.Sum256(key)
	return sum[:keyIDSize]
}

func fingerprint(keyID []byte) string {
	if len(keyID) != keyIDSize {
		return "unknown"
	}
	return strings.ReplaceAll(fmt.Sprintf("% x", keyID), " ", ":")
}

func parseRoot(der []byte) (*root, error) {
	cert, err := parseX509(der)
	if err != nil {
		return nil, err
	}
	if !cert.IsCA {
		return nil, errors.New("certificate is a node's, not a CA's")
	}
	if cert.CheckSignatureFrom(cert) != nil {
		return nil, errors.New("certificate is damaged: its signature is wrong")
	}
	claims, err := claimsOf(cert)
	if err != nil {
		return nil, err
	}
	networks, err := claims.prefixes("network")
	if err == nil {
		err = checkNetworks(networks)
	}
	if err != nil {
		return nil, fmt.Errorf("certificate is malformed: %w", err)
	}
	return &root{cert: cert, issuer: fingerprint(keyID(cert.PublicKey.(ed25519.PublicKey))), networks: networks}, nil
}

// ParseTrust reads one or more CA certificates in PEM.
func ParseTrust(pem []byte) (*Trust, error) {
	blocks, err := decodePEM(pem, pemCertificate)
	if err != nil {
		return nil, err
	}
	t := &Trust{}
	for _, der := range blocks {
		r, err := parseRoot(der)
		if err != nil {
			return nil, err
		}
		if t.find(r.issuer) == nil {
			t.roots = append(t.roots, r)
		}
		if len(t.roots) > maxAuthorities {
			return nil, fmt.Errorf("it holds more than %d CAs; remove those that are retired", maxAuthorities)
		}
	}
	return t, nil
}

// PEM returns the content of a ca.crt. Two such files, one after the other, trust the CAs of both.
func (t *Trust) PEM() []byte {
	var out []byte
	for _, r := range t.roots {
		out = append(out, encodePEM(pemCertificate, r.cert.Raw)...)
	}
	return out
}

// Issuers returns the fingerprint of each CA.
func (t *Trust) Issuers() []string {
	issuers := make([]string, len(t.roots))
	for i, r := range t.roots {
		issuers[i] = r.issuer
	}
	return issuers
}

// Keys returns the public key of each CA, in the order of [Trust.Issuers].
func (t *Trust) Keys() []ed25519.PublicKey {
	keys := make([]ed25519.PublicKey, len(t.roots))
	for i, r := range t.roots {
		keys[i] = r.cert.PublicKey.(ed25519.PublicKey)
	}
	return keys
}

// Networks returns the overlay networks of all the CAs.
func (t *Trust) Networks() []netip.Prefix {
	var networks []netip.Prefix
	for _, r := range t.roots {
		networks = append(networks, r.networks...)
	}
	return distinct(networks)
}

// Equal reports whether both hold the same CAs, in any order.
func (t *Trust) Equal(other *Trust) bool {
	if t == nil || other == nil {
		return t == other
	}
	return len(t.roots) == len(other.roots) && !slices.ContainsFunc(t.roots, func(r *root) bool {
		twin := other.find(r.issuer)
		return twin == nil || !bytes.Equal(twin.cert.Raw, r.cert.Raw)
	})
}

// Verify checks a node certificate's shape, and that one of the CAs signed it.
// It leaves the time to [Certificate.ValidAt], and revocation to
// [Revocations.Revokes]. The result shares no memory with der.
func (t *Trust) Verify(der []byte) (*Certificate, error) {
	cert, err := parseX509(der)
	if err != nil {
		return nil, err
	}
	c, err := nodeCertificate(cert)
	if err != nil {
		return nil, err
	}
	r := t.find(c.Issuer)
	if r == nil {
		return nil, fmt.Errorf("certificate is from another network (CA %s); issue it one from this network's CA", c.Issuer)
	}
	if cert.CheckSignatureFrom(r.cert) != nil {
		return nil, fmt.Errorf("certificate is damaged or forged: CA %s did not sign it", c.Issuer)
	}
	if err := checkGrant(r.networks, c.Addresses, c.Subnets); err != nil {
		return nil, fmt.Errorf("certificate is malformed: %w", err)
	}
	return c, nil
}

func (t *Trust) find(issuer string) *root {
	for _, r := range t.roots {
		if r.issuer == issuer {
			return r
		}
	}
	return nil
}

// distinct keeps the first of each value.
func distinct[T comparable](values []T) []T {
	var kept []T
	seen := make(map[T]bool, len(values))
	for _, value := range values {
		if !seen[value] {
			seen[value] = true
			kept = append(kept, value)
		}
	}
	return kept
}
