package enrol

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/transport/identity"
)

// SignAdd tells the nodes that trust the signer to trust another CA too.
//
// Adding and dropping need no numbers against replay. Each is harmless twice, and
// the CA that signed the addition is the one that is dropped.
func SignAdd(signer ed25519.PrivateKey, ca *identity.Trust) []byte {
	return ed25519.Sign(signer, labelled(addLabel, ca.PEM()))
}

// SignDrop tells the nodes that trust the signer to stop trusting another CA.
func SignDrop(signer ed25519.PrivateKey, ca *identity.Trust) []byte {
	return ed25519.Sign(signer, labelled(dropLabel, ca.PEM()))
}

// SignAuthority returns the proof that the node with this key holds a CA's.
func SignAuthority(ca ed25519.PrivateKey, node ed25519.PublicKey) []byte {
	return ed25519.Sign(ca, labelled(authorityLabel, node))
}

// IsAuthority checks what [SignAuthority] returned.
func IsAuthority(trust *identity.Trust, node ed25519.PublicKey, proof []byte) bool {
	return signedBy(trust, labelled(authorityLabel, node), proof)
}

func signedBy(trust *identity.Trust, content, signature []byte) bool {
	return slices.ContainsFunc(trust.Keys(), func(key ed25519.PublicKey) bool { return verify(key, content, signature) })
}

// filter fails if it would keep no CA.
func filter(trust *identity.Trust, keep func(ed25519.PublicKey) bool) (*identity.Trust, error) {
	var kept []byte
	rest := trust.PEM()
	for _, key := range trust.Keys() {
		var block *pem.Block
		if block, rest = pem.Decode(rest); keep(key) {
			kept = append(kept, pem.EncodeToMemory(block)...)
		}
	}
	return identity.ParseTrust(kept)
}

// Apply returns the credentials that an update leads through, in order. Each
// differs from the last in one file, and works by itself. There are none if the
// update has no news.
func Apply(own *identity.Credentials, update *enrolpb.Update, now time.Time) (steps []*identity.Credentials, err error) {
	next := *own
	for _, step := range []func() (bool, error){
		func() (bool, error) { return addCA(&next, update.GetAdd()) },
		func() (bool, error) { return renew(&next, update.GetCertificate(), now) },
		func() (bool, error) { return dropCA(&next, update.GetDrop()) },
	} {
		changed, err := step()
		if err != nil {
			return nil, err
		}
		if changed {
			steps = append(steps, new(next))
		}
	}
	return steps, nil
}

var errUnsigned = errors.New("no CA that the node trusts has signed the change of CAs")

func trusts(trust, ca *identity.Trust) bool { return slices.Contains(trust.Issuers(), ca.Issuers()[0]) }

func addCA(c *identity.Credentials, change *enrolpb.TrustChange) (changed bool, err error) {
	if change == nil {
		return false, nil
	}
	ca, err := identity.ParseTrust(change.GetCa())
	switch {
	case err != nil || trusts(c.Trust, ca):
		return false, err
	case !signedBy(c.Trust, labelled(addLabel, change.GetCa()), change.GetSignature()):
		return false, errUnsigned
	}
	c.Trust, err = identity.ParseTrust(append(c.Trust.PEM(), ca.PEM()...))
	return true, err
}

func dropCA(c *identity.Credentials, change *enrolpb.TrustChange) (changed bool, err error) {
	if change == nil {
		return false, nil
	}
	ca, err := identity.ParseTrust(change.GetCa())
	switch {
	case err != nil || !trusts(c.Trust, ca):
		return false, err
	case c.Certificate.Issuer == ca.Issuers()[0]:
		return false, fmt.Errorf("the node's own certificate is from CA %s, which is to be dropped; renew it first", c.Certificate.Issuer)
	}
	c.Trust, err = filter(c.Trust, func(key ed25519.PublicKey) bool { return !key.Equal(ca.Keys()[0]) })
	if err == nil && !signedBy(c.Trust, labelled(dropLabel, change.GetCa()), change.GetSignature()) {
		err = errUnsigned
	}
	return true, err
}

func renew(c *identity.Credentials, der []byte, now time.Time) (changed bool, err error) {
	if len(der) == 0 {
		return false, nil
	}
	next, err := c.Trust.Verify(der)
	switch old := c.Certificate; {
	case err != nil:
		return false, err
	case next.Name != old.Name || next.ID != old.ID || !slices.Equal(next.Addresses, old.Addresses) || !next.PublicKey.Equal(old.PublicKey):
		return false, fmt.Errorf("the certificate is for another node or key than %s has", old.Name)
	case !next.NotBefore.After(old.NotBefore):
		return false, nil
	}
	c.Certificate = next
	return true, next.ValidAt(now)
}
