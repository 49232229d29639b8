// Package enrol is the protocol by which a node gets its certificates from an
// authority: invitations, requests, and the changes that a CA signs.
//
// A newcomer has no certificate, so it talks to a member as a guest. That member
// carries the request over the mesh. It is not trusted: the newcomer's key is
// signed with a key that only the token gives, and the answer by the CA.
package enrol

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// MaxToken is the most characters in a token.
	MaxToken = 4096
	// MaxPeers is the most members that a token names.
	MaxPeers = 8

	tokenPrefix = "plait1_"
	secretSize  = 16
)

// Each kind of signature has a label, so that none can stand in for another.
const (
	ticketLabel    = "plait ticket 1\x00"
	joinLabel      = "plait join 1\x00"
	secretLabel    = "plait invitation key 1\x00"
	addLabel       = "plait add CA 1\x00"
	dropLabel      = "plait drop CA 1\x00"
	authorityLabel = "plait authority 1\x00"
)

func labelled(label string, parts ...[]byte) []byte {
	return append([]byte(label), slices.Concat(parts...)...)
}

// verify is [ed25519.Verify] for a key of any length.
func verify(key, content, signature []byte) bool {
	return len(key) == ed25519.PublicKeySize && ed25519.Verify(key, content, signature)
}

var tokenEncoding = base64.RawURLEncoding.Strict()

// Peer is a member for the newcomer to dial.
type Peer struct{ Name, Address string }

// Token is an invitation as the newcomer holds it.
type Token struct {
	// Peers are tried in order. They may be replaced.
	Peers   []Peer
	Expires time.Time

	cas    [][]byte
	key    ed25519.PrivateKey
	signed *enrolpb.Token
}

func invitationKey(secret []byte) ed25519.PrivateKey {
	seed := sha256.Sum256(labelled(secretLabel, secret))
	return ed25519.NewKeyFromSeed(seed[:])
}

// NewToken makes an invitation, which ca signs. trusted has that CA, and any other of the network.
func NewToken(ca ed25519.PrivateKey, trusted *identity.Trust, peers []Peer, expires time.Time) (*Token, error) {
	if len(peers) == 0 || len(peers) > MaxPeers {
		return nil, fmt.Errorf("an invitation names from 1 to %d members to dial, not %d", MaxPeers, len(peers))
	}
	ticket := &enrolpb.Ticket{Cas: [][]byte{ca.Public().(ed25519.PublicKey)}, Expires: expires.Unix()}
	for _, key := range trusted.Keys() {
		if !key.Equal(ca.Public()) {
			ticket.Cas = append(ticket.Cas, key)
		}
	}
	for _, peer := range peers {
		ticket.Peers = append(ticket.Peers, &enrolpb.Peer{Name: peer.Name, Address: peer.Address})
	}
	data, err := proto.Marshal(ticket)
	if err != nil {
		return nil, err
	}
	signed := &enrolpb.Token{Secret: make([]byte, secretSize), Ticket: data}
	rand.Read(signed.Secret)
	signed.Signature = ed25519.Sign(ca, labelled(ticketLabel, invitationKey(signed.Secret).Public().(ed25519.PublicKey), data))
	return ParseToken((&Token{signed: signed}).Text())
}

// Text is the token as one word. It is a secret.
func (t *Token) Text() string {
	data, _ := proto.Marshal(t.signed) // it has only bytes
	return tokenPrefix + tokenEncoding.EncodeToString(data)
}

// Key is the invitation's public key, by which the CA knows it.
func (t *Token) Key() ed25519.PublicKey { return t.key.Public().(ed25519.PublicKey) }

var errAltered = errors.New("the token is altered or cut short; copy it again, whole")

// ParseToken reads a token, and checks that it is as its CA made it. It does not
// mind the line breaks, quotes and marks that mail and editors add.
func ParseToken(text string) (*Token, error) {
	if len(text) > 4*MaxToken {
		return nil, fmt.Errorf("that is too long for a token, which has at most %d characters", MaxToken)
	}
	text = textfile.DecodeASCII([]byte(text))
	text = strings.Trim(strings.Join(strings.Fields(text), ""), "\"'`“”")
	body, current := strings.CutPrefix(text, tokenPrefix)
	if !current {
		var version uint
		if _, err := fmt.Sscanf(text, "plait%d_", &version); err == nil && version > 1 {
			return nil, fmt.Errorf("the token has format %d, and this version reads 1; upgrade Plait", version)
		}
		return nil, fmt.Errorf(`the token is altered, or is none: one from "plait ca invite" starts with %s`, tokenPrefix)
	}
	t := &Token{signed: &enrolpb.Token{}}
	data, err := tokenEncoding.DecodeString(body)
	if err != nil || len(text) > MaxToken || (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, t.signed) != nil || t.Text() != text {
		return nil, errAltered
	}
	t.key = invitationKey(t.signed.GetSecret())
	ticket, ok := openTicket(t.signed.GetTicket(), t.signed.GetSignature(), t.Key())
	if !ok || len(ticket.GetPeers()) == 0 || len(ticket.GetPeers()) > MaxPeers {
		return nil, errAltered
	}
	t.cas, t.Expires = ticket.GetCas(), time.Unix(ticket.GetExpires(), 0).UTC()
	for _, peer := range ticket.GetPeers() {
		if name, err := identity.ParseName(peer.GetName()); err != nil || name != peer.GetName() {
			return nil, errAltered
		}
		t.Peers = append(t.Peers, Peer{peer.GetName(), peer.GetAddress()})
	}
	return t, nil
}

// openTicket checks that the ticket's first CA signed it for an invitation.
func openTicket(data, signature, invitation []byte) (*enrolpb.Ticket, bool) {
	ticket := &enrolpb.Ticket{}
	return ticket, len(invitation) == ed25519.PublicKeySize && proto.Unmarshal(data, ticket) == nil && len(ticket.GetCas()) > 0 &&
		verify(ticket.GetCas()[0], labelled(ticketLabel, invitation, data), signature)
}

// Request asks for a certificate for a key. It does not hold the token's secret.
func (t *Token) Request(key ed25519.PrivateKey) *enrolpb.Join {
	public := key.Public().(ed25519.PublicKey)
	content := labelled(joinLabel, t.Key(), public)
	return &enrolpb.Join{
		Ticket: t.signed.GetTicket(), Signature: t.signed.GetSignature(), InvitationKey: t.Key(), NodeKey: public,
		InvitationProof: ed25519.Sign(t.key, content), NodeProof: ed25519.Sign(key, content),
	}
}

// CheckJoin does all that can be done without the CA's folder: it refuses a
// request unless it comes from the holder of a token of these CAs that has not expired.
func CheckJoin(join *enrolpb.Join, trust *identity.Trust, now time.Time) error {
	ticket, ok := openTicket(join.GetTicket(), join.GetSignature(), join.GetInvitationKey())
	content := labelled(joinLabel, join.GetInvitationKey(), join.GetNodeKey())
	switch {
	case !ok || !verify(join.GetInvitationKey(), content, join.GetInvitationProof()) || !verify(join.GetNodeKey(), content, join.GetNodeProof()):
		return &Refusal{Cause: Forged}
	case !slices.ContainsFunc(trust.Keys(), func(key ed25519.PublicKey) bool { return key.Equal(ed25519.PublicKey(ticket.GetCas()[0])) }):
		return &Refusal{Cause: Unknown}
	case now.Unix() > ticket.GetExpires():
		return &Refusal{Cause: Expired}
	}
	return nil
}
