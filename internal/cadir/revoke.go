package cadir

import (
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/plait-mesh/plait/transport/identity"
)

// Revoke cuts nodes off, and writes the whole list to [RevocationsFile].
func (f *Folder) Revoke(names []string, now time.Time) (list *identity.Revocations, err error) {
	err = f.update(func(ca *identity.Authority) error {
		list, err = f.signList(ca, now, names...)
		return err
	})
	return list, err
}

func (f *Folder) signList(ca *identity.Authority, now time.Time, names ...string) (*identity.Revocations, error) {
	list, err := ca.Revoke(now, names...)
	if err != nil {
		return nil, err
	}
	return list, f.saveList(ca, list, now)
}

func (f *Folder) saveList(ca *identity.Authority, list *identity.Revocations, now time.Time) error {
	err := f.signPreviousList(ca.Register(), now)
	if err == nil {
		err = write(f.path(RevocationsFile), list.PEM())
	}
	if err == nil {
		err = saveRegister(f.dir, ca)
	}
	if err != nil {
		return fmt.Errorf("%w; mend that, and run the command again", err)
	}
	return nil
}

// commit writes the register, and then a list if the register ends a certificate
// that the last one does not. It returns that list, or nil.
func (f *Folder) commit(ca *identity.Authority, now time.Time) (*identity.Revocations, error) {
	if !listIsBehind(ca.Trust(), ca.Register(), ReadRevocations(f.dir, ca.Trust())) {
		return nil, saveRegister(f.dir, ca)
	}
	// It is signed first, so that a list which has no room changes nothing.
	list, err := ca.Revoke(now)
	if err == nil {
		err = saveRegister(f.dir, ca)
	}
	if err != nil {
		return nil, err
	}
	return list, f.saveList(ca, list, now)
}

func listIsBehind(trust *identity.Trust, register identity.Register, list *identity.Revocations) bool {
	var listed map[uint32]time.Time
	if list != nil {
		listed = list.Superseded()
	}
	for id, start := range register.Superseded {
		if start.After(listed[id]) {
			return true
		}
	}
	return len(Unlisted(trust, register, list)) > 0
}

// ReadRevocations returns the list in the CA's folder, or nil if there is no
// sound one. The register can always give another.
func ReadRevocations(dir string, trust *identity.Trust) *identity.Revocations {
	return readList(filepath.Join(dir, RevocationsFile), trust)
}

func readList(path string, trust *identity.Trust) *identity.Revocations {
	data, err := read(path)
	if err != nil {
		return nil
	}
	list, _ := trust.ParseRevocations(data)
	return list
}

// Unlisted names the nodes that the register has as revoked by this CA, and that
// list lacks. list may be nil.
func Unlisted(trust *identity.Trust, register identity.Register, list *identity.Revocations) (names []string) {
	for _, entry := range register.Entries {
		if c := entry.Certificate; !entry.Revoked.IsZero() && slices.Contains(trust.Issuers(), c.Issuer) && !list.Revokes(c) {
			names = append(names, c.Name)
		}
	}
	return names
}
