// Package trust decides whom a node believes now, from its credentials, the
// revocation lists and the clock. It also signs and verifies records.
package trust

import (
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// maxKnown verified certificates are remembered.
const maxKnown = 1 << 15

// ErrSuperseded is the fault of a certificate that a renewal has ended.
var ErrSuperseded = errors.New("was replaced by one that grants less")

// ErrRevoked is the fault of a certificate whose node is on a revocation list.
var ErrRevoked = errors.New("is revoked")

// Verifier is safe for concurrent use.
type Verifier struct {
	// Changed fires when a verdict may have changed, and Generation with it.
	Changed actor.Signal

	clock func() time.Time

	mu          sync.Mutex
	credentials *identity.Credentials
	revoked     map[issuedID]bool
	superseded  map[issuedID]time.Time // certificates that start before it are ended
	known       map[digest]*identity.Certificate
	nextExpiry  time.Time // the first among those in use
	generation  uint64
}

// digest stands for a certificate's DER, and is a tenth of its size.
type digest = [sha256.Size]byte

// issuedID is a node as one CA knows it.
type issuedID struct {
	issuer string
	id     uint32
}

// New returns a verifier that knows no revocation.
func New(credentials *identity.Credentials, clock func() time.Time) *Verifier {
	k := &Verifier{clock: clock, revoked: map[issuedID]bool{}, superseded: map[issuedID]time.Time{}}
	k.SetCredentials(credentials)
	return k
}

// Credentials are the node's own.
func (k *Verifier) Credentials() *identity.Credentials {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.credentials
}

// SetCredentials takes a renewed certificate, or another set of CAs.
func (k *Verifier) SetCredentials(credentials *identity.Credentials) {
	k.change(func() bool {
		k.credentials, k.known = credentials, map[digest]*identity.Certificate{}
		return true
	})
}

// Generation differs from an earlier one if certificates need checking again.
func (k *Verifier) Generation() uint64 {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.generation
}

// Tick notices that a certificate in use has expired.
func (k *Verifier) Tick() {
	k.change(func() bool { return !k.nextExpiry.IsZero() && k.clock().After(k.nextExpiry) })
}

func (k *Verifier) change(apply func() bool) bool {
	k.mu.Lock()
	changed := apply()
	if changed {
		k.generation++
		k.nextExpiry = time.Time{}
	}
	k.mu.Unlock()
	if changed {
		k.Changed.Notify()
	}
	return changed
}

// Revoke adds the nodes on a list to those that are revoked, and reports whether
// any was new. No list takes a revocation back.
func (k *Verifier) Revoke(list *identity.Revocations) bool {
	return k.change(func() bool {
		before := len(k.revoked)
		for _, id := range list.IDs() {
			k.revoked[issuedID{list.Issuer, id}] = true
		}
		changed := len(k.revoked) > before
		for id, start := range list.Superseded() {
			if node := (issuedID{list.Issuer, id}); start.After(k.superseded[node]) {
				k.superseded[node], changed = start, true
			}
		}
		return changed
	})
}

// Check verifies a certificate that is in use. It does not mind one that seems
// not yet valid, so that a clock which steps back breaks nothing.
func (k *Verifier) Check(der []byte) (*identity.Certificate, error) {
	key := sha256.Sum256(der)
	k.mu.Lock()
	defer k.mu.Unlock()
	certificate := k.known[key]
	if certificate == nil {
		var err error
		if certificate, err = k.credentials.Trust.Verify(der); err != nil {
			return nil, err
		}
		if len(k.known) == maxKnown {
			clear(k.known)
		}
		k.known[key] = certificate
	}
	if k.revoked[issuedID{certificate.Issuer, certificate.ID}] {
		return nil, fmt.Errorf("the certificate of %s %w", certificate.Name, ErrRevoked)
	}
	if certificate.NotBefore.Before(k.superseded[issuedID{certificate.Issuer, certificate.ID}]) {
		return nil, fmt.Errorf("the certificate of %s %w; it needs the CA's latest, which an authority hands it unasked", certificate.Name, ErrSuperseded)
	}
	if err := certificate.ValidAt(k.clock()); errors.Is(err, identity.ErrExpired) {
		return nil, err
	}
	if k.nextExpiry.IsZero() || certificate.NotAfter.Before(k.nextExpiry) {
		k.nextExpiry = certificate.NotAfter
	}
	return certificate, nil
}

// Seen lists, from the oldest, the certificates that a trusted CA has signed and that have
// been checked since the credentials last changed, whether or not they hold.
func (k *Verifier) Seen() []*identity.Certificate {
	k.mu.Lock()
	seen := slices.Collect(maps.Values(k.known))
	k.mu.Unlock()
	slices.SortFunc(seen, func(a, b *identity.Certificate) int { return a.NotBefore.Compare(b.NotBefore) })
	return seen
}

// Newest returns the last of [Verifier.Seen] that is wanted, or nil. wanted must not call the verifier.
func (k *Verifier) Newest(wanted func(*identity.Certificate) bool) (newest *identity.Certificate) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, c := range k.known {
		if (newest == nil || c.NotBefore.After(newest.NotBefore)) && wanted(c) {
			newest = c
		}
	}
	return newest
}

// Admit verifies the certificate of a node that wants a new link.
func (k *Verifier) Admit(der []byte) (*identity.Certificate, error) {
	certificate, err := k.Check(der)
	if err != nil {
		return nil, err
	}
	if err := certificate.ValidAt(k.clock()); err != nil {
		return nil, err
	}
	return certificate, nil
}

// Warnings tells what is wrong with the node's own certificate, or soon will be.
func (k *Verifier) Warnings() []string {
	own := k.Credentials().Certificate
	if _, err := k.Admit(own.Raw); errors.Is(err, identity.ErrExpired) && own.Renewal != "" {
		return []string{err.Error() + " where the CA is, and an authority then hands it to this node"}
	} else if err != nil {
		return []string{err.Error()}
	}
	if left := own.NotAfter.Sub(k.clock()); left < own.Notice() {
		if own.Renewal == identity.AutoRenew {
			return []string{fmt.Sprintf("this node's certificate expires at %s, and no authority has renewed it; bring the authority in reach, or run %q",
				own.NotAfter.UTC().Format(time.RFC3339), own.RenewCommand())}
		}
		return []string{fmt.Sprintf("this node's certificate expires in %.1f days, on %s; renew it with %q and reload",
			left.Hours()/24, own.NotAfter.UTC().Format(time.DateOnly), own.RenewCommand())}
	}
	return nil
}

// Sign returns a proof: a signature and then the certificate. A record that
// carries its own certificate verifies in whatever order records arrive.
func (k *Verifier) Sign(content []byte) []byte {
	own := k.Credentials()
	return append(ed25519.Sign(own.Key, signed(content)), own.Certificate.Raw...)
}

// Verify checks that a proof is the author's.
func (k *Verifier) Verify(author routing.NodeID, content, proof []byte) error {
	certificate, err := k.Author(proof)
	switch {
	case err != nil:
		return err
	case routing.NodeID(certificate.ID) != author:
		return fmt.Errorf("%s signed for node %d", certificate.Name, author)
	case !ed25519.Verify(certificate.PublicKey, signed(content), proof[:ed25519.SignatureSize]):
		return fmt.Errorf("the signature of %s does not match", certificate.Name)
	}
	return nil
}

// Proves returns the certificate in a proof, and whether its key made the
// signature. It leaves the certificate itself to Check.
func Proves(content, proof []byte) (der []byte, ok bool) {
	if len(proof) <= ed25519.SignatureSize {
		return nil, false
	}
	signature, der := proof[:ed25519.SignatureSize], proof[ed25519.SignatureSize:]
	certificate, err := identity.ParseCertificate(der)
	return der, err == nil && ed25519.Verify(certificate.PublicKey, signed(content), signature)
}

// Author checks the certificate in a proof, but not the signature.
func (k *Verifier) Author(proof []byte) (*identity.Certificate, error) {
	if len(proof) <= ed25519.SignatureSize {
		return nil, errors.New("the proof is too short")
	}
	return k.Check(proof[ed25519.SignatureSize:])
}

// signed keeps our signatures apart from those that TLS makes with the same key.
func signed(content []byte) []byte { return append([]byte("plait proof 1\x00"), content...) }
