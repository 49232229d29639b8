package cadir

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/transport/identity"
)

// The files of a move to a new CA.
const (
	// TrustedFile is the ca.crt that nodes should have at this step.
	TrustedFile = "trusted.crt"

	moveFile         = "move.json"
	nextKeyFile      = "next.key"
	previousKeyFile  = "previous.key"
	previousListFile = "previous.crl"
)

// Step is how far a move has come.
type Step int

// The steps, in order.
const (
	NoMove Step = iota
	// Started has nodes trust both CAs. The old one signs.
	Started
	// Switched has the new CA sign, and renew every node.
	Switched
	// Finished has nodes drop the old CA.
	Finished
)

// Move is a network's latest change of CA.
type Move struct {
	Step     Step
	From, To *identity.Trust
	// Add and Drop are the signatures that nodes act on.
	Add, Drop []byte
}

type storedMove struct {
	From string `json:"from"`
	To   string `json:"to"`
	Add  []byte `json:"add"`
	Drop []byte `json:"drop,omitempty"`
}

// readMove takes the CA that signs now.
func (f *Folder) readMove(current *identity.Trust) (Move, error) {
	stored, err := load[*storedMove](f.path(moveFile))
	if stored == nil {
		return Move{}, err
	}
	move, err := stored.open(current)
	if err != nil {
		return Move{}, fmt.Errorf("read %s: it is damaged (%w); restore it from a backup", f.path(moveFile), err)
	}
	return move, nil
}

func (s *storedMove) open(current *identity.Trust) (Move, error) {
	from, fromErr := identity.ParseTrust([]byte(s.From))
	to, toErr := identity.ParseTrust([]byte(s.To))
	move := Move{From: from, To: to, Add: s.Add, Drop: s.Drop}
	switch err := errors.Join(fromErr, toErr); {
	case err != nil:
		return Move{}, err
	case slices.Contains(current.Issuers(), from.Issuers()[0]):
		move.Step = Started
	case !slices.Contains(current.Issuers(), to.Issuers()[0]):
		return Move{}, errors.New("it is of another CA")
	case len(s.Drop) == 0:
		move.Step = Switched
	default:
		move.Step = Finished
	}
	return move, nil
}

func (f *Folder) saveMove(m Move) error {
	return store(f.path(moveFile), storedMove{From: string(m.From.PEM()), To: string(m.To.PEM()), Add: m.Add, Drop: m.Drop})
}

// trusted returns the CAs that a node should trust.
func (m Move) trusted(current *identity.Trust) (*identity.Trust, error) {
	if m.Step == NoMove || m.Step == Finished {
		return current, nil
	}
	return identity.ParseTrust(append(m.From.PEM(), m.To.PEM()...))
}

func (f *Folder) trusted(ca *identity.Authority) (*identity.Trust, error) {
	move, err := f.readMove(ca.Trust())
	if err != nil {
		return nil, err
	}
	return move.trusted(ca.Trust())
}

// Advance takes a move to a step, from the one before. Repeating a step finishes
// it. It does not ask whether the nodes are ready. Certificates go to out as for [Folder.RenewAll].
func (f *Folder) Advance(to Step, out string) error {
	return f.update(func(ca *identity.Authority) error {
		move, err := f.readMove(ca.Trust())
		switch {
		case err != nil:
		case to == Started && move.Step != Switched:
			err = f.startMove(ca, &move)
		case to == Switched && (move.Step == Started || move.Step == Switched):
			err = f.switchCA(ca, move, out)
		case to == Finished && move.Step >= Switched:
			err = f.finishMove(ca, &move)
		default:
			err = move.OutOfTurn()
		}
		if err != nil {
			return err
		}
		move.Step = to
		trusted, err := move.trusted(move.To)
		if err != nil {
			return err
		}
		return write(f.path(TrustedFile), trusted.PEM())
	})
}

// OutOfTurn says which step comes next.
func (m Move) OutOfTurn() error {
	next := map[Step]string{NoMove: "start", Started: "renew", Switched: "finish", Finished: "start"}[m.Step]
	return fmt.Errorf("the next step of a move is %q", "plait ca move "+next)
}

func (f *Folder) cancelInvitationsOf(ca *identity.Trust) error {
	_, err := f.cancel(func(i Invitation) bool { return i.CA == ca.Issuers()[0] })
	return err
}

func (f *Folder) startMove(ca *identity.Authority, move *Move) error {
	if move.Step == Started {
		return nil
	}
	next, err := identity.NewAuthority(ca.Trust().Networks(), time.Now())
	if err != nil {
		return err
	}
	var passphrase string
	if f.HasPassphrase() {
		if passphrase, err = f.passphrase(); err != nil {
			return err
		}
	}
	key, err := seal(next.Key(), passphrase)
	if err != nil {
		return err
	}
	// Their tokens do not name the new CA, so they would refuse its members.
	if err := f.cancelInvitationsOf(ca.Trust()); err != nil {
		return err
	}
	remove(f.path(previousKeyFile)) // a kill may have left the last move's
	if err := writeSecret(f.path(nextKeyFile), key); err != nil {
		return err
	}
	*move = Move{From: ca.Trust(), To: next.Trust(), Add: enrol.SignAdd(ca.Key(), next.Trust())}
	return f.saveMove(*move)
}

// switchCA is decided by the write of ca.crt.
func (f *Folder) switchCA(ca *identity.Authority, move Move, out string) error {
	if move.Step == Started {
		key, err := f.openKey(nextKeyFile)
		if err != nil {
			return err
		}
		next, err := identity.RestoreAuthority(key, move.To, ca.Register())
		if err != nil {
			return err
		}
		old, err := read(f.path(KeyFile))
		if err == nil {
			err = writeSecret(f.path(previousKeyFile), old)
		}
		if err == nil {
			err = saveRegister(f.dir, ca) // with what only the old CA's list had
		}
		if err == nil {
			err = write(f.path(identity.CAFile), move.To.PEM())
		}
		if err != nil {
			return err
		}
		ca = next
	}
	if exists(f.path(nextKeyFile)) {
		if err := rename(f.path(nextKeyFile), f.path(KeyFile)); err != nil {
			return err
		}
	}
	if exists(f.path(RevocationsFile)) && ReadRevocations(f.dir, move.To) == nil {
		if _, err := f.signList(ca, time.Now()); err != nil {
			return err
		}
	}
	_, err := f.renewEach(ca, out, func(c *identity.Certificate) (Renewal, bool) {
		return Renewal{Term: Unextended}, (out != "" || c.Issuer != move.To.Issuers()[0]) && !isOver(c)
	})
	return err
}

func (f *Folder) finishMove(ca *identity.Authority, move *Move) error {
	if exists(f.path(nextKeyFile)) {
		return errors.New(`"plait ca move renew" was cut short; run it again first`)
	}
	if err := f.cancelInvitationsOf(move.From); err != nil {
		return err
	}
	move.Drop = enrol.SignDrop(ca.Key(), move.From)
	if err := f.saveMove(*move); err != nil {
		return err
	}
	remove(f.path(previousKeyFile))
	remove(f.path(previousListFile))
	return nil
}

// SignAgain has the CA sign the text of a policy from the one before it. That must be
// in the folder, or else a thief of the old key could have signed it.
func (f *Folder) SignAgain(p *identity.Policy, now time.Time) (*identity.Policy, error) {
	if kept, _ := read(PolicyPath(f.dir, p.Number)); !bytes.Equal(kept, p.Raw) {
		return nil, fmt.Errorf("policy %d was not signed in %s", p.Number, f.dir)
	}
	return f.SignPolicy(p.Text, p.Number, now)
}

// signPreviousList has the old CA end the same certificates as the new one, for as
// long as nodes trust both. A list binds only its own CA's.
func (f *Folder) signPreviousList(register identity.Register, now time.Time) error {
	trust, err := identity.LoadTrust(f.path(identity.CAFile))
	if err != nil {
		return err
	}
	move, err := f.readMove(trust)
	if move.Step != Switched {
		return err
	}
	key, err := f.openKey(previousKeyFile)
	if err != nil {
		return err
	}
	ended := identity.Register{Lists: register.Lists - 1, Unnamed: register.Unnamed, Superseded: register.Superseded}
	for _, entry := range register.Entries {
		if !entry.Revoked.IsZero() {
			ended.Unnamed = append(ended.Unnamed, identity.Unnamed{Issuer: move.From.Issuers()[0], ID: entry.Certificate.ID, Revoked: entry.Revoked})
		}
	}
	previous, err := identity.RestoreAuthority(key, move.From, ended)
	if err != nil {
		return err
	}
	list, err := previous.Revoke(now)
	if err != nil {
		return err
	}
	return write(f.path(previousListFile), list.PEM())
}
