package authority

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/identity"
)

// slowDisk also covers the wait for a command that has the folder's lock.
const slowDisk = time.Minute

const maxPassphrase = 4096

// Settings are the config's authority block.
type Settings struct{ Dir, PassphraseFile string }

func (s Settings) folder() *cadir.Folder {
	return cadir.At(s.Dir, func() (string, error) {
		if s.PassphraseFile == "" {
			return "", errors.New("name a file that holds it, as passphrase_file in the authority block")
		}
		data, err := textfile.Read(s.PassphraseFile, maxPassphrase)
		return strings.TrimRight(textfile.Decode(data), "\n"), err
	})
}

// Check says why a node with these CAs could not serve the folder.
func (s Settings) Check(trusted *identity.Trust) error {
	_, _, err := open(s.folder(), trusted)
	return err
}

// issuer is the part that only an authority has.
type issuer struct {
	*Service
	settings    Settings
	actor       *actor.Actor[*issuerActor]
	unsubscribe func()
	joins       *gate

	opened   atomic.Pointer[opened] // nil while the folder cannot be read
	warnings atomic.Pointer[[]string]
}

// opened is the CA's folder, as it was last read.
type opened struct {
	cadir.State
	folder *cadir.Folder
	// latest has, by id, the certificates of the nodes that are not revoked.
	latest map[uint32]*identity.Certificate
}

func open(folder *cadir.Folder, trusted *identity.Trust) (*opened, ed25519.PrivateKey, error) {
	state, err := folder.State()
	if err != nil {
		return nil, nil, err
	}
	if !slices.ContainsFunc(state.Trusted.Issuers(), func(ca string) bool { return slices.Contains(trusted.Issuers(), ca) }) {
		return nil, nil, fmt.Errorf("it holds CA %s, which this node does not trust", state.CA.Issuers()[0])
	}
	key, _, err := folder.Key()
	if err != nil {
		return nil, nil, err
	}
	o := &opened{State: state, folder: folder, latest: map[uint32]*identity.Certificate{}}
	for _, entry := range state.Register.Entries {
		if entry.Revoked.IsZero() {
			o.latest[entry.Certificate.ID] = entry.Certificate
		}
	}
	return o, key, nil
}

// updateFor returns what a node lacks that has this certificate and these CAs, or nil.
func (o *opened) updateFor(has *identity.Certificate, cas []string) *enrolpb.Update {
	latest := o.latest[has.ID]
	if latest == nil || !latest.PublicKey.Equal(has.PublicKey) {
		return nil
	}
	update := &enrolpb.Update{}
	if latest.NotBefore.After(has.NotBefore) {
		update.Certificate = latest.Raw
	}
	add, drop := o.Lacks(cas)
	if add {
		update.Add = &enrolpb.TrustChange{Ca: o.Move.To.PEM(), Signature: o.Move.Add}
	}
	if drop {
		update.Drop = &enrolpb.TrustChange{Ca: o.Move.From.PEM(), Signature: o.Move.Drop}
	}
	if update.Certificate == nil && !add && !drop {
		return nil
	}
	return update
}

func (s *Service) startIssuer(settings Settings) *issuer {
	i := &issuer{Service: s, settings: settings, joins: newGate()}
	i.warnings.Store(&[]string{})
	i.actor = actor.New(s.Group, actor.Spec[*issuerActor]{Name: "authority", Kind: "service", Mailbox: maxDeliveries, Patience: slowDisk, New: i.newActor})
	i.unsubscribe = s.Members.Changed.Subscribe(i.actor.Wake)
	i.actor.Start()
	return i
}

func (i *issuer) close() {
	i.unsubscribe()
	i.actor.Stop()
	i.Members.SetAuthority(nil)
}

func (i *issuer) answer(request *enrolpb.Request) (*enrolpb.Answer, error) {
	o := i.opened.Load()
	if o == nil {
		return nil, &enrol.Refusal{Cause: enrol.Offline}
	}
	switch body := request.GetBody().(type) {
	case *enrolpb.Request_Hello:
		return &enrolpb.Answer{}, nil
	case *enrolpb.Request_Join:
		return i.admit(o, body.Join)
	case *enrolpb.Request_Fetch:
		has, err := o.Trusted.Verify(body.Fetch)
		if err != nil {
			return nil, err
		}
		if update := o.updateFor(has, []string{has.Issuer}); update.GetCertificate() != nil {
			return &enrolpb.Answer{Update: update}, nil
		}
		return nil, fmt.Errorf("the CA has no later certificate for %s; make one with %q", has.Name, has.RenewCommand())
	}
	return nil, errors.New("the authority does not know that request; upgrade Plait there")
}

func (i *issuer) admit(o *opened, join *enrolpb.Join) (*enrolpb.Answer, error) {
	if err := enrol.CheckJoin(join, o.Trusted, i.Clock()); err != nil {
		return nil, err
	}
	leave, err := i.joins.enter(string(join.GetInvitationKey()))
	if err != nil {
		return nil, err
	}
	defer leave()
	cert, trusted, err := o.folder.Redeem(join.GetInvitationKey(), join.GetNodeKey(), i.Clock())
	invitation := cadir.Invitation{Key: join.GetInvitationKey()}.ID()
	if err != nil {
		i.Log.Warn("newcomer refused", "invitation", invitation, "error", err)
		return nil, err
	}
	i.Log.Info("newcomer admitted", "invitation", invitation, "name", cert.Name, "id", cert.ID)
	return &enrolpb.Answer{Update: &enrolpb.Update{Certificate: cert.Raw}, Cas: trusted.PEM()}, nil
}
