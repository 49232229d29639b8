package cadir

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/plait-mesh/plait/internal/textfile"
	"github.com/plait-mesh/plait/transport/identity"
)

// Evidence is what a CA may have signed and forgotten. Nothing in it is believed
// without that CA's signature, so it may come from any node.
//
// Its JSON is what a node answers, and the union of the node's members.json and
// revocations.json.
type Evidence struct {
	Version      int          `json:"version"`
	Certificates [][]byte     `json:"certificates"`
	Lists        []signedList `json:"lists"`
}

type signedList struct {
	CRL []byte `json:"crl"`
}

const evidenceVersion = 1

// ReadEvidence reads a node's members.json or revocations.json, a node.crt or a revoked.crl.
func ReadEvidence(path string) (Evidence, error) {
	if cert, err := identity.LoadCertificate(path); err == nil {
		return Evidence{Certificates: [][]byte{cert.Raw}}, nil
	}
	data, err := read(path)
	if err != nil {
		return Evidence{}, err
	}
	evidence, err := DecodeEvidence(data)
	if err != nil {
		return Evidence{}, fmt.Errorf("read %s: %w", path, err)
	}
	return evidence, nil
}

// DecodeEvidence reads the JSON of an [Evidence], or a revocation list in PEM.
func DecodeEvidence(data []byte) (Evidence, error) {
	data = []byte(textfile.Decode(data))
	if bytes.Contains(data, []byte("-----BEGIN X509 CRL")) {
		return Evidence{Lists: []signedList{{data}}}, nil
	}
	var evidence Evidence
	switch err := json.Unmarshal(data, &evidence); {
	case evidence.Version > evidenceVersion:
		return Evidence{}, fmt.Errorf("it has format %d, and this version reads %d; upgrade Plait", evidence.Version, evidenceVersion)
	case err != nil || len(evidence.Certificates)+len(evidence.Lists) == 0:
		return Evidence{}, errors.New("it is not a sound members.json, revocations.json, node.crt or revoked.crl")
	}
	return evidence, nil
}

// Recovery is what [Folder.Recover] has learnt.
type Recovery struct {
	// Certificates are those of nodes that the CA had forgotten, and renewals.
	Certificates []*identity.Certificate
	// Revoked has the ids of the revocations that it had forgotten.
	Revoked []uint32
	// Foreign counts the certificates and lists that this CA did not sign.
	Foreign int
	// List is the new content of [RevocationsFile], or nil if that needed no change.
	List     *identity.Revocations
	Register identity.Register
}

// Recover brings a CA that was restored from a backup up to date. It only adds:
// no evidence takes a node, a renewal or a revocation away.
func (f *Folder) Recover(evidence []Evidence, now time.Time) (r Recovery, err error) {
	dir := f.dir
	err = f.update(func(ca *identity.Authority) error {
		trust := ca.Trust()
		certificates, lists, foreign := signedBy(trust, evidence)
		if len(certificates)+len(lists) == 0 {
			return fmt.Errorf("none of that was signed by the CA in %s (%s); ask a node of its network", dir, trust.Issuers()[0])
		}
		r.Register, r.Foreign = ca.Register(), foreign
		for _, cert := range certificates {
			if r.Register.AddCertificate(cert) {
				r.Certificates = append(r.Certificates, cert)
			}
		}
		own, outdated := ReadRevocations(dir, trust), false
		for _, list := range lists {
			r.Revoked = append(r.Revoked, r.Register.AddRevocations(list)...)
			// Nodes of the first release take a list only if its number is the highest.
			outdated = outdated || own == nil || list.Number >= own.Number && !bytes.Equal(list.Raw, own.Raw)
		}
		if ca, err = identity.RestoreAuthority(ca.Key(), trust, r.Register); err != nil {
			return err
		}
		if outdated || len(r.Revoked) > 0 || listIsBehind(trust, r.Register, own) {
			r.List, err = f.signList(ca, now)
			return err
		}
		return saveRegister(dir, ca)
	})
	return r, err
}

// signedBy returns what the CA signed, with each node's latest certificate first, and counts the rest.
func signedBy(trust *identity.Trust, evidence []Evidence) (certificates []*identity.Certificate, lists []*identity.Revocations, foreign int) {
	for _, e := range evidence {
		foreign += len(e.Certificates) + len(e.Lists)
		for _, der := range e.Certificates {
			if cert, err := trust.Verify(der); err == nil {
				certificates = append(certificates, cert)
			}
		}
		for _, signed := range e.Lists {
			if list, err := trust.ParseRevocations(signed.CRL); err == nil {
				lists = append(lists, list)
			}
		}
	}
	slices.SortStableFunc(certificates, func(a, b *identity.Certificate) int {
		return cmp.Or(cmp.Compare(a.ID, b.ID), b.NotBefore.Compare(a.NotBefore))
	})
	return certificates, lists, foreign - len(certificates) - len(lists)
}
