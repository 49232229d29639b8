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
	dir := f.dir
	err = f.update(func(ca *identity.Authority) error {
		list, err = signList(dir, ca, now, names...)
		return err
	})
	return list, err
}

func signList(dir string, ca *identity.Authority, now time.Time, names ...string) (*identity.Revocations, error) {
	list, err := ca.Revoke(now, names...)
	if err != nil {
		return nil, err
	}
	if err = write(filepath.Join(dir, RevocationsFile), list.PEM()); err == nil {
		err = saveRegister(dir, ca)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; mend that, and run the command again", err)
	}
	return list, nil
}

// ReadRevocations returns the list in the CA's folder, or nil if there is no
// sound one. The register can always give another.
func ReadRevocations(dir string, trust *identity.Trust) *identity.Revocations {
	data, err := read(filepath.Join(dir, RevocationsFile))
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
