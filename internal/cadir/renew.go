package cadir

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

// Term says when a renewed certificate expires.
type Term int

const (
	// AsRequested goes by the request's Valid.
	AsRequested Term = iota
	// SameLifetime keeps the length of the node's latest certificate.
	SameLifetime
	// OwnTerm keeps the lifetime of a node that renews itself, and the expiry of one
	// with a fixed term. For others it is AsRequested.
	OwnTerm
	// Unextended is SameLifetime, but keeps the expiry of a guest.
	Unextended
)

// Renewal says how to renew a node.
type Renewal struct {
	identity.Request
	Term Term
}

// Renewed is the outcome for one node.
type Renewed struct {
	Certificate, Previous *identity.Certificate
	// List is the one that ends an earlier certificate, or nil if none was needed.
	List *identity.Revocations
}

// isGuest reports whether a node was given a fixed term. Certificates that do not
// say so count if they were cut short of the default and do not renew themselves.
func isGuest(c *identity.Certificate) bool {
	return c.Renewal == identity.FixedTerm || c.Renewal == "" && c.Lifetime() < identity.DefaultValidity
}

// RenewalDue is when an authority renews a certificate that asks for it.
func RenewalDue(c *identity.Certificate) time.Time { return c.NotAfter.Add(-c.Lifetime() / 2) }

// latest returns the certificate of the node with this name that is not revoked, or nil.
func latest(register identity.Register, name string) *identity.Certificate {
	for _, entry := range register.Entries {
		if entry.Certificate.Name == name && entry.Revoked.IsZero() {
			return entry.Certificate
		}
	}
	return nil
}

// after returns the request for the certificate that follows previous, which may be nil.
func (r Renewal) after(previous *identity.Certificate) (identity.Request, error) {
	if previous == nil {
		return r.Request, nil
	}
	// Nodes order certificates by their start, so no two may have the same.
	if r.Now.IsZero() {
		if r.Now = time.Now().Truncate(time.Second); !r.Now.After(previous.Issued()) {
			r.Now = previous.Issued().Add(time.Second)
		}
	}
	switch {
	case r.Renewal != identity.AutoRenew && (r.Term == OwnTerm && previous.Renewal == identity.FixedTerm || r.Term == Unextended && isGuest(previous)):
		if r.Valid = previous.NotAfter.Sub(r.Now); r.Valid <= 0 {
			return r.Request, fmt.Errorf("the term of %s ended on %s; give it another with --valid", previous.Name, previous.NotAfter.Format(time.DateOnly))
		}
	case r.Term == SameLifetime || r.Term == Unextended || r.Term == OwnTerm && (previous.Renewal != "" || r.Renewal == identity.AutoRenew):
		r.Valid = previous.Lifetime()
	}
	return r.Request, nil
}

// grantsLess reports whether a renewal has taken something away.
func grantsLess(next, previous *identity.Certificate) bool {
	return previous.Exit && !next.Exit || !within(previous.Groups, next.Groups) || slices.ContainsFunc(previous.Subnets, func(had netip.Prefix) bool {
		return !iprange.WithinAny(had, next.Subnets)
	})
}

func renew(ca *identity.Authority, previous *identity.Certificate, r Renewal) (*identity.Certificate, error) {
	if previous != nil && ca.IsSuperseded(previous) && (r.Groups == nil || r.Subnets == nil) {
		return nil, fmt.Errorf(`the CA has lost a renewal that took something from %s; run "plait ca recover", or name both its --group and its --subnet`, previous.Name)
	}
	if previous != nil && ca.IsSuperseded(previous) && previous.Exit && r.Exit == nil {
		return nil, fmt.Errorf(`the CA has lost a renewal that took something from %s; run "plait ca recover", or add --exit or --exit=false`, previous.Name)
	}
	request, err := r.after(previous)
	if err != nil {
		return nil, err
	}
	next, err := ca.Renew(request)
	if err == nil && grantsLess(next, previous) {
		ca.Supersede(next)
	}
	return next, err
}

// Renew writes a node's next certificate into out, and nothing else.
func (f *Folder) Renew(out string, r Renewal) (done Renewed, err error) {
	if r.Name, err = identity.ParseName(r.Name); err != nil {
		return done, err
	}
	err = f.update(func(ca *identity.Authority) error {
		done.Previous = latest(ca.Register(), r.Name)
		if done.Certificate, err = renew(ca, done.Previous, r); err != nil {
			return err
		}
		tidy(out, identity.CertificateFile)
		if err := checkFolder(out, ca.Trust(), done.Certificate); err != nil {
			return err
		}
		if done.List, err = f.commit(ca, time.Now()); err != nil {
			return err
		}
		return deliver(f.dir, out, done.Certificate)
	})
	return done, err
}

// RenewAll renews every node that is not revoked, as r says. But a guest keeps its
// expiry, and one whose term is over is left out. With out set, each certificate
// also goes to the node's folder in that.
func (f *Folder) RenewAll(out string, r Renewal) (renewed []*identity.Certificate, err error) {
	err = f.update(func(ca *identity.Authority) error {
		renewed, err = f.renewEach(ca, out, func(c *identity.Certificate) (Renewal, bool) {
			if c.Renewal == identity.FixedTerm || isGuest(c) && r.Term == Unextended {
				return Renewal{Term: Unextended}, !isOver(c)
			}
			return r, true
		})
		return err
	})
	return renewed, err
}

// RenewDue renews the nodes whose latest certificates these still are, each for the same lifetime.
func (f *Folder) RenewDue(due []*identity.Certificate, now time.Time) (renewed []*identity.Certificate, err error) {
	err = f.update(func(ca *identity.Authority) error {
		renewed, err = f.renewEach(ca, "", func(c *identity.Certificate) (Renewal, bool) {
			return Renewal{Request: identity.Request{Now: now}, Term: SameLifetime},
				slices.ContainsFunc(due, func(d *identity.Certificate) bool { return bytes.Equal(d.Raw, c.Raw) })
		})
		return err
	})
	return renewed, err
}

// isOver leaves a margin for the time that a renewal takes.
func isOver(c *identity.Certificate) bool { return time.Until(c.NotAfter) < 5*time.Second }

func (f *Folder) renewEach(ca *identity.Authority, out string, plan func(*identity.Certificate) (Renewal, bool)) (renewed []*identity.Certificate, err error) {
	for _, entry := range ca.Register().Entries {
		r, wanted := plan(entry.Certificate)
		if !entry.Revoked.IsZero() || !wanted {
			continue
		}
		r.Name = entry.Certificate.Name
		next, err := renew(ca, entry.Certificate, r)
		if err == nil && out != "" {
			err = checkFolder(filepath.Join(out, r.Name), ca.Trust(), next)
		}
		if err != nil {
			return nil, err
		}
		renewed = append(renewed, next)
	}
	if _, err := f.commit(ca, time.Now()); err != nil || out == "" {
		return renewed, err
	}
	for _, next := range renewed {
		folder := filepath.Join(out, next.Name)
		tidy(folder, identity.CertificateFile)
		err = errors.Join(err, deliver(f.dir, folder, next))
	}
	return renewed, err
}

// rekey gives a node a key, which is made here unless the request has one.
func rekey(ca *identity.Authority, r identity.Request) (done Renewed, key ed25519.PrivateKey, err error) {
	if r.Name, err = identity.ParseName(r.Name); err != nil {
		return done, nil, err
	}
	if r.PublicKey == nil {
		if r.PublicKey, key, err = ed25519.GenerateKey(nil); err != nil {
			return done, nil, err
		}
	}
	done.Previous = latest(ca.Register(), r.Name)
	if r, err = (Renewal{Request: r, Term: Unextended}).after(done.Previous); err == nil {
		done.Certificate, err = ca.Rekey(r)
	}
	return done, key, err
}

// Rekey revokes a node's key, and writes a folder for its next: public, or else a
// new one. In out it replaces a key only if the CA has that on record for the same name.
func (f *Folder) Rekey(out, name string, public ed25519.PublicKey, config Config) (done Renewed, err error) {
	err = f.update(func(ca *identity.Authority) error {
		var key ed25519.PrivateKey
		if done, key, err = rekey(ca, identity.Request{Name: name, PublicKey: public}); err != nil {
			return err
		}
		cert, keyFile := done.Certificate, filepath.Join(out, identity.KeyFile)
		tidy(out, identity.KeyFile, identity.CAFile, ConfigFile, identity.CertificateFile)
		if old, _ := identity.LoadKey(keyFile); key != nil && old != nil && slices.ContainsFunc(ca.Register().Entries, func(e identity.Entry) bool {
			return e.Certificate.Name == cert.Name && e.Certificate.PublicKey.Equal(old.Public())
		}) {
			err = errors.Join(checkNoCA(out), checkTrusts(out, ca.Trust(), cert))
		} else {
			err = checkFolder(out, ca.Trust(), cert)
		}
		if err != nil {
			return err
		}
		trusted, err := f.trusted(ca)
		if err != nil {
			return err
		}
		var made draft
		defer made.discard()
		if err := made.addTrustAndConfig(out, trusted, config); err != nil {
			return err
		}
		if done.List, err = f.commit(ca, time.Now()); err != nil {
			return err
		}
		if made.keep(); key != nil {
			if err := writeSecret(keyFile, identity.EncodeKey(key)); err != nil {
				return fmt.Errorf("%w; the old key is revoked, so mend that and run the command again", err)
			}
		}
		return deliver(f.dir, out, cert)
	})
	return done, err
}
