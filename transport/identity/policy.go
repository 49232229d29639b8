package identity

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"
)

// MaxPolicy is the most bytes in the text of a policy. It must fit in a member's record.
const MaxPolicy = 32 << 10

// A signed policy is these lines, and then its text. No certificate or list that the
// CA signs starts like them.
const (
	policyVersion   = 1
	policyClaims    = "plait policy %d\nca %s\nnumber %d\nreplaces %d\nissued %d\nsha256 %x\n"
	policySignature = "signature %x\n\n"
	maxPolicyHeader = 512
)

// Policy is a network's policy, as a CA signed it. It is not changed once made.
type Policy struct {
	// Issuer is the fingerprint of the CA, as in [Certificate].
	Issuer string
	// Number grows with each policy. Replaces is that of the one that was in force, or zero.
	Number, Replaces uint64
	Issued           time.Time
	// Raw is Header and then Text. The header alone proves that the policy exists.
	Raw, Header, Text []byte
}

// SignPolicy signs a text, and does not look at what that says.
func (a *Authority) SignPolicy(text []byte, number, replaces uint64, now time.Time) (*Policy, error) {
	raw := fmt.Appendf(nil, policyClaims, policyVersion, a.root.issuer, number, replaces, now.Unix(), sha256.Sum256(text))
	raw = fmt.Appendf(raw, policySignature, ed25519.Sign(a.key, raw))
	return a.Trust().ParsePolicy(append(raw, text...))
}

// ParsePolicy reads a signed policy, and checks that one of the CAs signed it. A nil
// Trust checks all but that, for a policy whose signature was checked before it was stored.
func (t *Trust) ParsePolicy(data []byte) (*Policy, error) {
	p, digest, err := t.parsePolicyHeader(bytes.Clone(data))
	if err != nil {
		return nil, err
	}
	if sum := sha256.Sum256(p.Text); !bytes.Equal(sum[:], digest) {
		return nil, fmt.Errorf("policy is damaged or forged: its text is not the one that CA %s signed", p.Issuer)
	}
	return p, nil
}

// ProvesPolicy reports whether header is that of a policy which one of the CAs signed.
func (t *Trust) ProvesPolicy(header []byte) bool {
	_, _, err := t.parsePolicyHeader(header)
	return err == nil
}

func (t *Trust) parsePolicyHeader(raw []byte) (p *Policy, digest []byte, err error) {
	var (
		version   int
		issued    int64
		signature []byte
	)
	p = &Policy{Raw: raw}
	_, _ = fmt.Sscanf(string(raw[:min(len(raw), maxPolicyHeader)]), policyClaims+policySignature, &version, &p.Issuer, &p.Number, &p.Replaces, &issued, &digest, &signature)
	// Only the one spelling counts, so that nobody can make a second policy of the same claims.
	claims := fmt.Appendf(nil, policyClaims, policyVersion, p.Issuer, p.Number, p.Replaces, issued, digest)
	header := fmt.Appendf(bytes.Clone(claims), policySignature, signature)
	switch {
	case version > policyVersion:
		return nil, nil, fmt.Errorf("policy has version %d, and this Plait reads version %d", version, policyVersion)
	case !bytes.HasPrefix(raw, header) || len(signature) != ed25519.SignatureSize:
		return nil, nil, errors.New(`not a signed policy; "plait policy apply" signs one`)
	case len(raw)-len(header) > MaxPolicy:
		return nil, nil, fmt.Errorf("policy has %d bytes, and the limit is %d", len(raw)-len(header), MaxPolicy)
	case p.Number <= p.Replaces:
		return nil, nil, fmt.Errorf("policy %d cannot replace policy %d", p.Number, p.Replaces)
	}
	p.Issued, p.Header, p.Text = time.Unix(issued, 0).UTC(), raw[:len(header):len(header)], raw[len(header):]
	if t == nil {
		return p, digest, nil
	}
	ca := t.find(p.Issuer)
	if ca == nil {
		return nil, nil, fmt.Errorf("policy is from another network (CA %.32q); sign it with this network's CA", p.Issuer)
	}
	if !ed25519.Verify(ca.cert.PublicKey.(ed25519.PublicKey), claims, signature) {
		return nil, nil, fmt.Errorf("policy is damaged or forged: CA %s did not sign it", p.Issuer)
	}
	return p, digest, nil
}
