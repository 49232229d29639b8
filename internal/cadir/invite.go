package cadir

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	invitationsFile = "invitations.json"
	// MaxUses is the most nodes that one invitation admits.
	MaxUses        = 10000
	maxInvitations = 1000
	// keepExpired is how long an invitation is still listed.
	keepExpired = 30 * 24 * time.Hour
)

// Invitation is what the CA keeps of one. The token cannot be made from it.
type Invitation struct {
	Key []byte `json:"key"`
	// CA is the fingerprint of the one that signed the token.
	CA string `json:"ca"`
	// Name is the node's, or with several uses the stem of NAME-1, NAME-2 and so on.
	Name      string    `json:"name"`
	Expires   time.Time `json:"expires"`
	Uses      int       `json:"uses"`
	Cancelled bool      `json:"cancelled,omitempty"`
	// Replaces is the id of a node that waits for its new key, or zero.
	Replaces uint32  `json:"replaces,omitempty"`
	Grants   grants  `json:"grants"`
	Claims   []Claim `json:"claims"`
}

// Claim is one use of an invitation.
type Claim struct {
	Name string `json:"name"`
	Key  []byte `json:"key"`
}

// grants is what an [identity.Request] asks for, apart from a name and a key.
type grants struct {
	ID        uint32           `json:"id,omitempty"`
	Addresses []netip.Addr     `json:"addresses,omitempty"`
	Subnets   []netip.Prefix   `json:"subnets,omitempty"`
	Exit      *bool            `json:"exit,omitempty"`
	Groups    []string         `json:"groups,omitempty"`
	Renewal   identity.Renewal `json:"renewal,omitempty"`
	Valid     time.Duration    `json:"valid_ns,omitempty"`
}

func grantsOf(r identity.Request) grants {
	return grants{ID: r.ID, Addresses: r.Addresses, Subnets: r.Subnets, Exit: r.Exit, Groups: r.Groups, Renewal: r.Renewal, Valid: r.Valid}
}

func (g grants) request(c Claim) identity.Request {
	return identity.Request{Name: c.Name, PublicKey: c.Key, ID: g.ID, Addresses: g.Addresses, Subnets: g.Subnets, Exit: g.Exit, Groups: g.Groups, Renewal: g.Renewal, Valid: g.Valid}
}

// ID tells invitations apart, and is no secret.
func (i Invitation) ID() string { return fmt.Sprintf("%.4x", i.Key) }

// Refusal returns why the invitation admits nobody more, or zero.
func (i Invitation) Refusal(now time.Time) enrol.Cause {
	switch {
	case len(i.Claims) >= i.Uses:
		return enrol.Used
	case i.Cancelled:
		return enrol.Cancelled
	case now.Unix() > i.Expires.Unix():
		return enrol.Expired
	}
	return 0
}

// nextName returns the name for the next newcomer.
func (i Invitation) nextName(register identity.Register) string {
	if i.Uses == 1 {
		return i.Name
	}
	taken := map[string]bool{}
	for _, entry := range register.Entries {
		taken[entry.Certificate.Name] = true
	}
	for _, claim := range i.Claims {
		taken[claim.Name] = true
	}
	for n := 1; ; n++ {
		if name := fmt.Sprintf("%s-%d", i.Name, n); !taken[name] {
			return name
		}
	}
}

// Invitations lists those that are open, and those of the last 30 days.
func (f *Folder) Invitations() ([]Invitation, error) {
	if err := checkIsCA(f.dir); err != nil {
		return nil, err
	}
	return load[[]Invitation](f.path(invitationsFile))
}

// Terms are an invitation's own.
type Terms struct {
	Peers   []enrol.Peer
	Expires time.Time
	Uses    int
}

// Invite returns the token for nodes that are to get what r asks for.
func (f *Folder) Invite(r identity.Request, terms Terms) (token *enrol.Token, invitation Invitation, err error) {
	if r.Name, err = identity.ParseName(r.Name); err != nil {
		return nil, invitation, err
	}
	if terms.Uses < 1 || terms.Uses > MaxUses {
		return nil, invitation, fmt.Errorf("an invitation has from 1 to %d uses, not %d", MaxUses, terms.Uses)
	}
	if terms.Uses > 1 && (r.ID != 0 || len(r.Addresses) > 0) {
		return nil, invitation, errors.New("an id or an address is one node's, so an invitation that names it has one use")
	}
	if _, err := identity.ParseName(fmt.Sprintf("%s-%d", r.Name, MaxUses)); err != nil && terms.Uses > 1 {
		return nil, invitation, fmt.Errorf("the name %s leaves no room for each node's number; choose a shorter one", r.Name)
	}
	invitation = Invitation{Name: r.Name, Uses: terms.Uses, Grants: grantsOf(r)}
	err = f.update(func(ca *identity.Authority) error {
		// A trial, which is not saved, finds the mistakes now and not at the newcomer.
		r.Name = invitation.nextName(ca.Register())
		if _, err := ca.Enroll(r); err != nil {
			return err
		}
		token, err = f.offer(ca, &invitation, terms)
		return err
	})
	return token, invitation, err
}

// InviteAgain revokes a node's key, and returns the token by which it brings its next.
func (f *Folder) InviteAgain(name string, terms Terms) (token *enrol.Token, done Renewed, err error) {
	err = f.update(func(ca *identity.Authority) error {
		// A key that nobody keeps holds the node's place.
		if done, _, err = rekey(ca, identity.Request{Name: name}); err != nil {
			return err
		}
		if token, err = f.offer(ca, &Invitation{Name: done.Certificate.Name, Uses: 1, Replaces: done.Certificate.ID}, terms); err != nil {
			return err
		}
		done.List, err = f.commit(ca, time.Now())
		return err
	})
	return token, done, err
}

// offer signs an invitation's token, and puts it on record.
func (f *Folder) offer(ca *identity.Authority, invitation *Invitation, terms Terms) (*enrol.Token, error) {
	all, err := f.Invitations()
	if err != nil {
		return nil, err
	}
	now := time.Now()
	all = slices.DeleteFunc(all, func(old Invitation) bool { return now.Sub(old.Expires) > keepExpired })
	if len(all) >= maxInvitations {
		closed := slices.IndexFunc(all, func(old Invitation) bool { return old.Refusal(now) != 0 })
		if closed < 0 {
			return nil, fmt.Errorf(`the CA has %d open invitations, which is the limit; end some with "plait ca cancel"`, maxInvitations)
		}
		all = slices.Delete(all, closed, closed+1)
	}
	trusted, err := f.trusted(ca)
	if err != nil {
		return nil, err
	}
	token, err := enrol.NewToken(ca.Key(), trusted, terms.Peers, terms.Expires)
	if err != nil {
		return nil, err
	}
	for i := range all {
		// A change of key that was killed may have left an invitation for the same id.
		all[i].Cancelled = all[i].Cancelled || invitation.Replaces != 0 && all[i].Replaces == invitation.Replaces
	}
	invitation.Key, invitation.CA, invitation.Expires = token.Key(), ca.Trust().Issuers()[0], token.Expires
	return token, store(f.path(invitationsFile), append(all, *invitation))
}

// Cancel ends the open invitations that have this name or id. It needs no passphrase.
func (f *Folder) Cancel(nameOrID string) ([]Invitation, error) {
	if err := checkIsCA(f.dir); err != nil {
		return nil, err
	}
	unlock, err := lock(f.dir)
	if err != nil {
		return nil, err
	}
	defer unlock()
	tidy(f.dir, invitationsFile)
	cancelled, err := f.cancel(func(i Invitation) bool { return i.Name == nameOrID || i.ID() == nameOrID })
	if err == nil && len(cancelled) == 0 {
		err = fmt.Errorf(`no open invitation has the name or id %.70q; "plait ca invitations" lists them`, nameOrID)
	}
	return cancelled, err
}

func (f *Folder) cancel(wanted func(Invitation) bool) (cancelled []Invitation, err error) {
	all, err := f.Invitations()
	for i := range all {
		if wanted(all[i]) && all[i].Refusal(time.Now()) == 0 {
			all[i].Cancelled = true
			cancelled = append(cancelled, all[i])
		}
	}
	if len(cancelled) > 0 {
		err = store(f.path(invitationsFile), all)
	}
	return cancelled, err
}

// Redeem spends one use of an invitation on a key, and returns its certificate and
// the CAs to trust. The same key gets the same again. The caller has checked that
// the invitation signed that key.
func (f *Folder) Redeem(invitationKey, key ed25519.PublicKey, now time.Time) (cert *identity.Certificate, trusted *identity.Trust, err error) {
	err = f.update(func(ca *identity.Authority) error {
		if trusted, err = f.trusted(ca); err != nil {
			return err
		}
		all, err := f.Invitations()
		if err != nil {
			return err
		}
		at := slices.IndexFunc(all, func(i Invitation) bool { return invitationKey.Equal(ed25519.PublicKey(i.Key)) })
		if at < 0 {
			return &enrol.Refusal{Cause: enrol.Unknown}
		}
		invitation := &all[at]
		claimed := slices.IndexFunc(invitation.Claims, func(c Claim) bool { return key.Equal(ed25519.PublicKey(c.Key)) })
		var claim Claim
		if claimed >= 0 {
			claim = invitation.Claims[claimed]
			if cert = latest(ca.Register(), claim.Name); cert != nil && cert.PublicKey.Equal(key) {
				return nil
			}
			if invitation.Cancelled {
				return &enrol.Refusal{Cause: enrol.Cancelled}
			}
		} else if cause := invitation.Refusal(now); cause != 0 {
			return &enrol.Refusal{Cause: cause}
		} else {
			claim = Claim{Name: invitation.nextName(ca.Register()), Key: key}
		}
		if cert, err = invitation.grant(ca, claim, now); err != nil {
			return err
		}
		if claimed < 0 {
			invitation.Claims = append(invitation.Claims, claim)
			if err := store(f.path(invitationsFile), all); err != nil {
				return err
			}
		}
		return saveRegister(f.dir, ca)
	})
	return cert, trusted, err
}

func (i Invitation) grant(ca *identity.Authority, claim Claim, now time.Time) (*identity.Certificate, error) {
	r := i.Grants.request(claim)
	if i.Replaces == 0 {
		r.Now = now
		return ca.Issue(r)
	}
	previous := latest(ca.Register(), claim.Name)
	if previous == nil || previous.ID != i.Replaces {
		return nil, &enrol.Refusal{Cause: enrol.Cancelled}
	}
	return renew(ca, previous, Renewal{Request: r, Term: Unextended})
}
