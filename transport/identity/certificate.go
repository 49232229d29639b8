// Package identity says who a node is: its certificate, the certificate
// authorities that it trusts, and their revocation lists.
//
// Certificates are X.509 with Ed25519 keys, signed directly by a CA. The
// subject is the node's name, and one URI name holds the rest:
//
//	plait:v1?id=7&ip=10.99.0.7/16&subnet=192.168.7.0/24&group=admin
//
// A CA's certificate lists its overlay networks in the same way. A reader
// ignores keys that it does not know, and refuses another version.
//
// A program that embeds a node makes its credentials here, so unlike the rest of
// transport this package stays compatible.
package identity

import (
	"crypto/ed25519"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"slices"
	"strconv"
	"time"
)

// maxCertificate is the most bytes of DER in a certificate.
const maxCertificate = 8 << 10

// ExpiryNotice is how long before expiry an operator is warned.
const ExpiryNotice = 30 * 24 * time.Hour

// The reasons that [Certificate.ValidAt] gives.
var (
	ErrNotYetValid = errors.New("is not valid yet")
	ErrExpired     = errors.New("expired")
)

// Certificate is what a CA says about one node. It is not changed once made.
type Certificate struct {
	// Name is a lower-case DNS label.
	Name string
	// ID is neither zero nor all ones.
	ID uint32
	// Addresses are the node's own, each with the length of its network.
	Addresses []netip.Prefix
	// Subnets are the LANs that the node may route to.
	Subnets []netip.Prefix
	// Exit lets the node carry other members' traffic to the internet.
	Exit bool
	// Groups are lower case, for firewall rules.
	Groups []string
	// Renewal is what a running authority does as the expiry nears.
	Renewal Renewal

	NotBefore, NotAfter time.Time
	PublicKey           ed25519.PublicKey
	// Issuer is the fingerprint of the CA, such as "3f:9a:07:c1:5e:22:b0:4d".
	Issuer string
	// Raw is the DER encoding.
	Raw []byte

	serial *big.Int
}

// Renewal says whether a certificate is renewed unasked. It is empty for one
// that the operator renews.
type Renewal string

const (
	// AutoRenew has an authority renew the certificate, for the same lifetime.
	AutoRenew Renewal = "auto"
	// FixedTerm keeps the expiry through renewals that name no other.
	FixedTerm Renewal = "never"
)

// ValidAt says why the certificate does not hold at that time, if it does not.
func (c *Certificate) ValidAt(now time.Time) error {
	if now.Before(c.NotBefore) {
		return fmt.Errorf("the certificate of %s %w: it starts at %s, and it is %s here; this machine's clock is behind, or the CA's was ahead",
			c.Name, ErrNotYetValid, stamp(c.NotBefore), stamp(now))
	}
	if now.After(c.NotAfter) {
		return fmt.Errorf("the certificate of %s %w at %s; renew it with %q", c.Name, ErrExpired, stamp(c.NotAfter), c.RenewCommand())
	}
	return nil
}

// Issued is when the CA signed the certificate, by its own clock.
func (c *Certificate) Issued() time.Time { return c.NotBefore.Add(backdate) }

// Lifetime is the time from the certificate's issue to its expiry.
func (c *Certificate) Lifetime() time.Duration {
	return max(c.NotAfter.Sub(c.Issued()), time.Second)
}

// Notice is how long before its expiry the certificate deserves a warning. One that
// renews itself does so only once it is well overdue.
func (c *Certificate) Notice() time.Duration {
	if c.Renewal == AutoRenew {
		return min(ExpiryNotice, c.Lifetime()/4)
	}
	return ExpiryNotice
}

// RenewCommand is what to suggest to an operator: the command that gives the
// node another certificate with the same lifetime.
func (c *Certificate) RenewCommand() string {
	const day = 24 * time.Hour
	command := "plait ca renew " + c.Name
	switch lifetime := c.Lifetime(); {
	case lifetime == DefaultValidity:
		return command
	case lifetime%day == 0:
		return fmt.Sprintf("%s --valid %dd", command, lifetime/day)
	case lifetime%time.Hour == 0:
		return fmt.Sprintf("%s --valid %dh", command, lifetime/time.Hour)
	default:
		return fmt.Sprintf("%s --valid %s", command, lifetime)
	}
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// ParseCertificate reads DER and checks its shape, but not who signed it.
// Whatever comes from another node goes through [Trust.Verify] instead.
func ParseCertificate(der []byte) (*Certificate, error) {
	cert, err := parseX509(der)
	if err != nil {
		return nil, err
	}
	return nodeCertificate(cert)
}

func parseX509(der []byte) (*x509.Certificate, error) {
	if len(der) > maxCertificate {
		return nil, fmt.Errorf("certificate has %d bytes, and the limit is %d", len(der), maxCertificate)
	}
	// The result points into its input, which callers may go on to reuse.
	cert, err := x509.ParseCertificate(append([]byte(nil), der...))
	if err != nil {
		// The cause may quote the certificate, which anyone can send and so have logged.
		return nil, fmt.Errorf("certificate is damaged: %.200w", err)
	}
	if _, ok := cert.PublicKey.(ed25519.PublicKey); !ok || cert.SignatureAlgorithm != x509.PureEd25519 {
		return nil, errors.New(`certificate does not use Ed25519, so "plait ca" did not make it`)
	}
	if len(cert.UnhandledCriticalExtensions) > 0 {
		return nil, errors.New("certificate has a critical extension that this version does not know; upgrade Plait")
	}
	return cert, nil
}

func nodeCertificate(cert *x509.Certificate) (*Certificate, error) {
	if cert.IsCA {
		return nil, errors.New("certificate is a CA's, not a node's")
	}
	claims, err := claimsOf(cert)
	if err != nil {
		return nil, err
	}
	c := &Certificate{
		Name:      cert.Subject.CommonName,
		Groups:    claims["group"],
		Exit:      slices.Equal(claims["exit"], []string{"true"}),
		NotBefore: cert.NotBefore,
		NotAfter:  cert.NotAfter,
		PublicKey: cert.PublicKey.(ed25519.PublicKey),
		Issuer:    fingerprint(cert.AuthorityKeyId),
		Raw:       cert.Raw,
		serial:    cert.SerialNumber,
	}
	if err := c.fill(claims); err != nil {
		return nil, fmt.Errorf("certificate is malformed: %w", err)
	}
	return c, nil
}

func (c *Certificate) fill(claims claims) (err error) {
	if !wellSpelt(c.Name, ParseName) {
		return fmt.Errorf("%.70q is not a node name", c.Name)
	}
	for _, group := range c.Groups {
		if !wellSpelt(group, ParseGroup) {
			return fmt.Errorf("%.70q is not a group name", group)
		}
	}
	if renew := claims["renew"]; len(renew) == 1 && (Renewal(renew[0]) == AutoRenew || Renewal(renew[0]) == FixedTerm) {
		c.Renewal = Renewal(renew[0])
	}
	c.ID = idOf(c.serial)
	if ids := claims["id"]; !validID(c.ID) || len(ids) != 1 || ids[0] != strconv.FormatUint(uint64(c.ID), 10) {
		return errors.New("it has no valid node id")
	}
	if c.Addresses, err = claims.prefixes("ip"); err != nil {
		return err
	}
	if len(c.Addresses) == 0 {
		return errors.New("it has no address")
	}
	if c.Subnets, err = claims.prefixes("subnet"); err != nil {
		return err
	}
	for _, subnet := range c.Subnets {
		if err := checkRange("subnet", subnet); err != nil {
			return err
		}
	}
	return nil
}

func validID(id uint32) bool { return id != 0 && id != math.MaxUint32 }

// serialRandom is how many low bits of a serial number are random. The bits
// above are the node id, so one entry in a revocation list covers every
// certificate that the node was ever given.
const serialRandom = 64

// idOf returns zero if the serial number holds no id.
func idOf(serial *big.Int) uint32 {
	if serial.Sign() <= 0 || serial.BitLen() > serialRandom+32 {
		return 0
	}
	return uint32(new(big.Int).Rsh(serial, serialRandom).Uint64())
}
