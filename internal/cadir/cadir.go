// Package cadir keeps a certificate authority in a folder, and writes the
// folders that go to its nodes.
//
// Commands that run side by side take turns on a lock file. Each may be killed
// at any write, and then run again. One atomic write decides each change:
//
//   - For a certificate it is the register, before the certificate leaves the
//     CA, so no name, id or address is handed out twice.
//   - For a revocation it is the signed list, which readers add to the register,
//     so no node counts as revoked that the list lacks.
//   - For a certificate that ends another it is the register too. The list follows,
//     from that command, its next run, or a running authority.
//   - For the use of an invitation it is the list of invitations, which binds the
//     use to the newcomer's key before the register has its certificate.
package cadir

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/rogpeppe/go-internal/lockedfile"

	"github.com/plait-mesh/plait/transport/identity"
)

// The files of a CA's folder, beside its [identity.CAFile].
const (
	KeyFile         = "ca.key"
	RevocationsFile = "revoked.crl"
	registerFile    = "register.json"
	lockFile        = ".lock"
	// newRegisterFile is there while a CA is being made, and becomes its register.
	newRegisterFile = ".register.new"
)

// Init makes a new CA in dir. It knows the nodes in register from the start.
func Init(dir string, networks []netip.Prefix, register identity.Register, now time.Time) (*identity.Trust, error) {
	return InitSealed(dir, networks, register, now, "")
}

// InitSealed is [Init] with a passphrase for the key, unless that is empty.
func InitSealed(dir string, networks []netip.Prefix, register identity.Register, now time.Time, passphrase string) (*identity.Trust, error) {
	ca, err := identity.NewAuthority(networks, now)
	if err != nil {
		return nil, err
	}
	if ca, err = identity.RestoreAuthority(ca.Key(), ca.Trust(), register); err != nil {
		return nil, err
	}
	key, err := seal(ca.Key(), passphrase)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	unlock, err := lock(dir)
	if err != nil {
		return nil, err
	}
	defer unlock()
	at := func(name string) string { return filepath.Join(dir, name) }
	tidy(dir, KeyFile, identity.CAFile, newRegisterFile)
	if exists(at(newRegisterFile)) && !exists(at(registerFile)) {
		// A CA that was never finished has signed nothing.
		remove(at(KeyFile))
		remove(at(identity.CAFile))
	}
	for _, name := range []string{KeyFile, identity.CAFile, registerFile} {
		if exists(at(name)) {
			return nil, fmt.Errorf("%s already exists, and a CA is never overwritten; use that one, or choose another --dir", at(name))
		}
	}
	made := draft{at(newRegisterFile)}
	defer made.discard()
	if err := writeRegister(at(newRegisterFile), ca.Register()); err != nil {
		return nil, err
	}
	if err := made.create(at(KeyFile), key, 0o600); err != nil {
		return nil, err
	}
	if err := made.create(at(identity.CAFile), ca.Trust().PEM(), 0o644); err != nil {
		return nil, err
	}
	if err := rename(at(newRegisterFile), at(registerFile)); err != nil {
		return nil, err
	}
	made.keep()
	return ca.Trust(), nil
}

// LacksFirstNode returns the CA in dir if it has these networks and no node yet,
// or only this one, unfinished. That is what a kill leaves of a command that makes
// a CA and then its first node. With no name it returns nil.
func LacksFirstNode(dir string, networks []netip.Prefix, name string) *identity.Trust {
	trust, register, err := Read(dir)
	if err != nil || name == "" || !slices.Equal(trust.Networks(), networks) {
		return nil
	}
	if n := len(register.Entries); n > 1 || n == 1 && !exists(issuingFile(dir, name)) {
		return nil
	}
	return trust
}

// Read returns the public part of the CA in dir. It needs neither the key nor the lock.
func Read(dir string) (*identity.Trust, identity.Register, error) {
	if err := checkIsCA(dir); err != nil {
		return nil, identity.Register{}, err
	}
	trust, err := identity.LoadTrust(filepath.Join(dir, identity.CAFile))
	if err != nil {
		return nil, identity.Register{}, err
	}
	register, err := readRegister(dir)
	if list := ReadRevocations(dir, trust); list != nil && err == nil {
		register.AddRevocations(list)
	}
	return trust, register, err
}

// update runs change on the CA, with no other change under way.
func (f *Folder) update(change func(*identity.Authority) error) error {
	dir := f.dir
	if !exists(filepath.Join(dir, lockFile)) {
		// No lock file is left in a folder that was named by mistake.
		if err := checkIsCA(dir); err != nil {
			return err
		}
	}
	// Nobody waits for the lock while a passphrase is typed. A failure shows again below.
	_, _, _ = f.Key()
	unlock, err := lock(dir)
	if err != nil {
		return err
	}
	defer unlock()
	trust, register, err := Read(dir)
	if err != nil {
		return err
	}
	key, _, err := f.Key()
	if err != nil {
		return err
	}
	ca, err := identity.RestoreAuthority(key, trust, register)
	if err != nil {
		return fmt.Errorf("open the CA in %s: %w; restore the folder from a backup", dir, err)
	}
	tidy(dir, registerFile, RevocationsFile, previousListFile, invitationsFile, moveFile, TrustedFile, identity.CAFile)
	return change(ca)
}

func checkIsCA(dir string) error {
	_, err := os.Stat(filepath.Join(dir, registerFile))
	switch {
	case !errors.Is(err, fs.ErrNotExist):
		return err
	case exists(filepath.Join(dir, newRegisterFile)):
		return fmt.Errorf(`the CA in %s was never finished; run "plait ca init" again`, dir)
	case exists(filepath.Join(dir, KeyFile)):
		return fmt.Errorf(`the CA in %s has no %s, so it cannot tell what it has handed out; restore that from a backup, or if "plait ca init" never finished, remove the folder and run it again`, dir, registerFile)
	}
	return fmt.Errorf(`there is no CA in %s; name its folder with --dir, or make one with "plait ca init"`, dir)
}

// lock waits for its turn. The system frees the lock of a process that dies.
func lock(dir string) (unlock func(), err error) {
	unlock, err = lockedfile.MutexAt(filepath.Join(dir, lockFile)).Lock()
	if err != nil {
		return nil, fmt.Errorf("lock the CA in %s: %w", dir, err)
	}
	return unlock, nil
}
