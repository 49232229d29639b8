package identity

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"net/netip"
	"slices"
	"time"
)

// DefaultValidity is how long a certificate lasts unless its request says otherwise.
const DefaultValidity = 365 * 24 * time.Hour

// backdate lets a node whose clock is a little behind use a new certificate at once.
const backdate = time.Hour

// never is the date by which X.509 says that something does not expire.
var never = time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC)

// Authority is a network's CA, in memory. It never gives a name, an id, an
// address or a key to two nodes. It is not safe for concurrent use.
type Authority struct {
	key      ed25519.PrivateKey
	root     *root
	register Register
}

// Request asks for a node's certificate. Only Name is always needed.
type Request struct {
	Name string
	// ID is assigned if zero.
	ID uint32
	// Addresses are joined by the first free one of each network that has none here.
	Addresses []netip.Addr
	Subnets   []netip.Prefix
	// Exit is nil to grant none, or in a renewal to keep what the node has.
	Exit      *bool
	Groups    []string
	Renewal   Renewal
	PublicKey ed25519.PublicKey
	// Now is the time of issue, and the present if zero.
	Now time.Time
	// Valid is the time from then to expiry, and [DefaultValidity] if zero.
	Valid time.Duration
}

// NewAuthority makes a CA, with a fresh key, for these overlay networks.
func NewAuthority(networks []netip.Prefix, now time.Time) (*Authority, error) {
	if err := checkNetworks(networks); err != nil {
		return nil, err
	}
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	var q query
	claim(&q, "network", networks...)
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: fmt.Sprintf("Plait CA %x", keyID(public)[:4])},
		SubjectKeyId:          keyID(public),
		NotBefore:             now.Add(-backdate),
		NotAfter:              never,
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
		URIs:                  q.uris(),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	if err != nil {
		return nil, err
	}
	r, err := parseRoot(der)
	if err != nil {
		return nil, err
	}
	return &Authority{key: key, root: r}, nil
}

// RestoreAuthority puts a CA together again from what [Authority.Key],
// [Authority.Trust] and [Authority.Register] returned. The register may also be
// that of an earlier CA, whose nodes this one then renews.
func RestoreAuthority(key ed25519.PrivateKey, trust *Trust, register Register) (*Authority, error) {
	r := trust.find(fingerprint(keyID(key.Public().(ed25519.PublicKey))))
	if r == nil {
		return nil, errors.New("the CA's key does not match its certificate")
	}
	for _, entry := range register.Entries {
		if c := entry.Certificate; entry.Revoked.IsZero() {
			if err := checkGrant(r.networks, c.Addresses, c.Subnets); err != nil {
				return nil, fmt.Errorf("node %s does not fit this CA: %w", c.Name, err)
			}
		}
	}
	return &Authority{key: key, root: r, register: register.clone()}, nil
}

// Key returns the CA's private key.
func (a *Authority) Key() ed25519.PrivateKey { return a.key }

// Trust returns the set that holds only this CA.
func (a *Authority) Trust() *Trust { return &Trust{roots: []*root{a.root}} }

// Register returns a copy of what the CA has handed out.
func (a *Authority) Register() Register { return a.register.clone() }

// Enroll makes a key for a new node, and issues its certificate.
func (a *Authority) Enroll(r Request) (*Credentials, error) {
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	r.PublicKey = public
	cert, err := a.Issue(r)
	if err != nil {
		return nil, err
	}
	return &Credentials{Certificate: cert, Key: key, Trust: a.Trust()}, nil
}

// Issue signs the first certificate of a node that has its own key.
func (a *Authority) Issue(r Request) (*Certificate, error) {
	name, err := ParseName(r.Name)
	if err != nil {
		return nil, err
	}
	if err := a.register.checkName(name); err != nil {
		return nil, err
	}
	id, err := a.register.freeID(r.ID)
	if err != nil {
		return nil, err
	}
	addresses, err := a.register.freeAddresses(a.root.networks, r.Addresses)
	if err != nil {
		return nil, err
	}
	cert, err := a.sign(name, id, addresses, r)
	if err != nil {
		return nil, err
	}
	a.register.Entries = append(a.register.Entries, Entry{Certificate: cert})
	return cert, nil
}

// Renew signs a later certificate with the node's name, id and addresses. Its
// key and the rest stay too, where the request has nil or nothing for them.
func (a *Authority) Renew(r Request) (*Certificate, error) {
	entry, err := a.inherit(&r)
	if err != nil {
		return nil, err
	}
	old := entry.Certificate
	cert, err := a.sign(old.Name, old.ID, old.Addresses, r)
	if err != nil {
		return nil, err
	}
	entry.Certificate = cert
	return cert, nil
}

// Rekey is [Authority.Renew] for a key that is stolen. The certificate has the
// request's key and a new id, and the next list revokes the old id.
func (a *Authority) Rekey(r Request) (*Certificate, error) {
	entry, err := a.inherit(&r)
	if err != nil {
		return nil, err
	}
	old := entry.Certificate
	if old.PublicKey.Equal(r.PublicKey) {
		return nil, fmt.Errorf(`that is the key which %s has now; make another with "plait keygen"`, old.Name)
	}
	id, err := a.register.freeID(0)
	if err != nil {
		return nil, err
	}
	cert, err := a.sign(old.Name, id, old.Addresses, r)
	if err != nil {
		return nil, err
	}
	entry.Revoked = cert.Issued()
	a.register.Entries = append(a.register.Entries, Entry{Certificate: cert})
	return cert, nil
}

// Supersede has the next lists end every certificate of the node that starts before this one.
func (a *Authority) Supersede(c *Certificate) { a.register.supersede(c.ID, c.NotBefore) }

// IsSuperseded reports whether the next lists end a certificate.
func (a *Authority) IsSuperseded(c *Certificate) bool {
	return c.NotBefore.Before(a.register.Superseded[c.ID])
}

// inherit finds the node that a renewal is for, and fills in what the request leaves as it is.
func (a *Authority) inherit(r *Request) (*Entry, error) {
	entry, err := a.register.find(r.Name)
	if err != nil {
		return nil, err
	}
	old := entry.Certificate
	if !entry.Revoked.IsZero() {
		return nil, fmt.Errorf("node %s is revoked for good; issue a certificate under a new name", old.Name)
	}
	if r.ID != 0 || len(r.Addresses) > 0 {
		return nil, fmt.Errorf("a renewal keeps the id and addresses of %s", old.Name)
	}
	if r.PublicKey == nil {
		r.PublicKey = old.PublicKey
	}
	if r.Subnets == nil {
		r.Subnets = old.Subnets
	}
	if r.Exit == nil {
		r.Exit = &old.Exit
	}
	if r.Groups == nil {
		r.Groups = old.Groups
	}
	r.Renewal = cmp.Or(r.Renewal, old.Renewal)
	return entry, nil
}

func (a *Authority) sign(name string, id uint32, addresses []netip.Prefix, r Request) (*Certificate, error) {
	if len(r.PublicKey) != ed25519.PublicKeySize {
		return nil, fmt.Errorf("the request for %s has no Ed25519 public key", name)
	}
	if err := a.register.checkKey(r.PublicKey, name); err != nil {
		return nil, err
	}
	if r.Valid < 0 {
		return nil, fmt.Errorf("a certificate cannot be valid for %s", r.Valid)
	}
	if err := checkGrant(a.root.networks, addresses, r.Subnets); err != nil {
		return nil, err
	}
	groups := slices.Clone(r.Groups)
	for i := range groups {
		var err error
		if groups[i], err = ParseGroup(groups[i]); err != nil {
			return nil, err
		}
	}
	var q query
	claim(&q, "id", id)
	claim(&q, "ip", addresses...)
	claim(&q, "subnet", distinct(r.Subnets)...)
	claim(&q, "group", distinct(groups)...)
	if r.Exit != nil && *r.Exit {
		claim(&q, "exit", true)
	}
	switch r.Renewal {
	case "":
	case AutoRenew, FixedTerm:
		claim(&q, "renew", r.Renewal)
	default:
		return nil, fmt.Errorf("%.20q is no kind of renewal", r.Renewal)
	}

	if r.Now.IsZero() {
		r.Now = time.Now()
	}
	serial := make([]byte, 4+serialRandom/8)
	binary.BigEndian.PutUint32(serial, id)
	rand.Read(serial[4:])
	der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{
		SerialNumber: new(big.Int).SetBytes(serial),
		Subject:      pkix.Name{CommonName: name},
		NotBefore:    r.Now.Add(-backdate),
		NotAfter:     r.Now.Add(cmp.Or(r.Valid, DefaultValidity)),
		KeyUsage:     x509.KeyUsageDigitalSignature,
		ExtKeyUsage:  []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		DNSNames:     []string{name},
		URIs:         q.uris(),
	}, a.root.cert, r.PublicKey, a.key)
	if err != nil {
		return nil, err
	}
	if len(der) > maxCertificate {
		return nil, fmt.Errorf("the certificate of %s would have %d bytes, and the limit is %d; give it fewer groups or subnets", name, len(der), maxCertificate)
	}
	return ParseCertificate(der)
}

// Revoke cuts these nodes off for good, and returns a list of every node that
// was ever revoked, under a higher number than the last.
func (a *Authority) Revoke(now time.Time, names ...string) (*Revocations, error) {
	next := a.register.clone()
	next.Lists++
	for _, name := range names {
		entry, err := next.find(name)
		if err != nil {
			return nil, err
		}
		// After a restore, two nodes may have one name.
		for _, namesake := range next.Entries {
			if c := namesake.Certificate; c.Name == entry.Certificate.Name {
				next.revokeID(c.Issuer, c.ID, now.UTC().Truncate(time.Second))
			}
		}
	}
	template := &x509.RevocationList{Number: new(big.Int).SetUint64(next.Lists), ThisUpdate: now, NextUpdate: never}
	for _, entry := range next.Entries {
		// A node taken over from an earlier CA, and not yet renewed, is that CA's to revoke.
		if !entry.Revoked.IsZero() && entry.Certificate.Issuer == a.root.issuer {
			template.RevokedCertificateEntries = append(template.RevokedCertificateEntries,
				x509.RevocationListEntry{SerialNumber: entry.Certificate.serial, RevocationTime: entry.Revoked})
		}
	}
	for _, node := range next.Unnamed {
		if node.Issuer == a.root.issuer {
			serial := new(big.Int).Lsh(big.NewInt(int64(node.ID)), serialRandom)
			template.RevokedCertificateEntries = append(template.RevokedCertificateEntries,
				x509.RevocationListEntry{SerialNumber: serial, RevocationTime: node.Revoked})
		}
	}
	for _, id := range slices.Sorted(maps.Keys(next.Superseded)) {
		template.RevokedCertificateEntries = append(template.RevokedCertificateEntries,
			x509.RevocationListEntry{SerialNumber: supersededSerial(id), RevocationTime: next.Superseded[id]})
	}
	der, err := x509.CreateRevocationList(rand.Reader, template, a.root.cert, a.key)
	if err != nil {
		return nil, err
	}
	list, err := a.Trust().ParseRevocations(der)
	if err != nil {
		return nil, err
	}
	a.register = next
	return list, nil
}
