package enrol

import (
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// visitTimeout is as long as a member keeps a guest's connection.
	visitTimeout = 45 * time.Second
	// busyFor is how long a newcomer keeps trying a member that is busy.
	busyFor = 2 * time.Minute
)

// JoinError is why no member has admitted the newcomer.
type JoinError struct {
	error
	// Unsettled means that the CA may have a certificate for the key all the same.
	Unsettled bool
}

func (e *JoinError) Unwrap() error { return e.error }

// Join has the token's members, one after another, ask the authority for a
// certificate. With the same key it can be repeated, and takes one use in all.
// Its error is a [*JoinError].
func (t *Token) Join(ctx context.Context, dial Dial, key ed25519.PrivateKey) (*identity.Credentials, error) {
	failure := &JoinError{}
	if now := time.Now(); now.Unix() > t.Expires.Unix() {
		failure.error = &Refusal{Expired, fmt.Sprintf("it held until %s, and it is %s here", t.Expires.Format(time.RFC3339), now.UTC().Format(time.RFC3339))}
		return nil, failure
	}
	// A refusal is only that member's word, so the others are asked too.
	for _, peer := range t.Peers {
		credentials, err := t.joinThrough(ctx, dial, peer, key)
		for start := time.Now(); CauseOf(err) == Busy && time.Since(start) < busyFor && pause(ctx); {
			credentials, err = t.joinThrough(ctx, dial, peer, key)
		}
		if err == nil {
			return credentials, nil
		}
		failure.Unsettled = failure.Unsettled || CauseOf(err) == Unanswered || CauseOf(err) == Failed
		failure.error = errors.Join(failure.error, fmt.Errorf("join through %s at %s: %w", peer.Name, plain(peer.Address), err))
	}
	return nil, failure
}

func pause(ctx context.Context) bool {
	select {
	case <-time.After(time.Second + rand.N(2*time.Second)):
		return true
	case <-ctx.Done():
		return false
	}
}

func (t *Token) joinThrough(ctx context.Context, dial Dial, peer Peer, key ed25519.PrivateKey) (*identity.Credentials, error) {
	ctx, cancel := context.WithTimeout(ctx, visitTimeout)
	defer cancel()
	visit, err := Open(ctx, dial, peer.Address)
	if err != nil {
		return nil, err
	}
	defer visit.Close()
	if err := t.checkMember(visit.Certificate, peer.Name); err != nil {
		return nil, err
	}
	answer, err := visit.Ask(&enrolpb.Request{Body: &enrolpb.Request_Join{Join: t.Request(key)}})
	if err != nil {
		return nil, err
	}
	credentials, err := t.accept(answer, key)
	if err != nil {
		return nil, &Refusal{Failed, "its answer is not the CA's: " + plain(err.Error())}
	}
	return credentials, nil
}

func (t *Token) checkMember(der []byte, name string) error {
	member, err := identity.ParseCertificate(der)
	signed, _ := x509.ParseCertificate(der)
	switch {
	case err != nil || !slices.ContainsFunc(t.cas, func(ca []byte) bool { return verify(ca, signed.RawTBSCertificate, signed.Signature) }):
		return errors.New("what answers there is not a member of the network that invited you, so it was told nothing; check the address")
	case member.Name != name:
		return fmt.Errorf("the member there is %s; check the address, or name that one with --peer", member.Name)
	}
	return member.ValidAt(time.Now())
}

// accept believes only the CAs that the token names.
func (t *Token) accept(answer *enrolpb.Answer, key ed25519.PrivateKey) (*identity.Credentials, error) {
	trust, err := identity.ParseTrust(answer.GetCas())
	if err != nil {
		return nil, err
	}
	trust, err = filter(trust, func(ca ed25519.PublicKey) bool {
		return slices.ContainsFunc(t.cas, func(named []byte) bool { return ca.Equal(ed25519.PublicKey(named)) })
	})
	if err != nil {
		return nil, errors.New("it names another CA than the token does")
	}
	certificate, err := trust.Verify(answer.GetUpdate().GetCertificate())
	if err != nil {
		return nil, err
	}
	if !certificate.PublicKey.Equal(key.Public()) {
		return nil, errors.New("the certificate is for another key")
	}
	return &identity.Credentials{Certificate: certificate, Key: key, Trust: trust}, nil
}
