package cadir

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/plait-mesh/plait/transport/identity"
)

// State is what the CA wants its nodes to have.
type State struct {
	// CA is the one that signs. Trusted also has the other one of a move.
	CA, Trusted *identity.Trust
	Register    identity.Register
	Move        Move
	Lists       []*identity.Revocations
	// ListIsBehind says that a command was killed before it wrote its list. Any change mends that.
	ListIsBehind bool
}

// State needs neither the key nor the lock.
func (f *Folder) State() (s State, err error) {
	if s.CA, s.Register, err = Read(f.dir); err != nil {
		return s, err
	}
	if s.Move, err = f.readMove(s.CA); err != nil {
		return s, err
	}
	if s.Trusted, err = s.Move.trusted(s.CA); err != nil {
		return s, err
	}
	for _, name := range []string{previousListFile, RevocationsFile} {
		if list := readList(f.path(name), s.Trusted); list != nil {
			s.Lists = append(s.Lists, list)
		}
	}
	s.ListIsBehind = listIsBehind(s.CA, s.Register, ReadRevocations(f.dir, s.CA))
	return s, nil
}

// Stamp tells whether the [State] may have changed, without reading it.
type Stamp [5]fs.FileInfo

// Stamp is to be taken before the State.
func (f *Folder) Stamp() (s Stamp) {
	for i, name := range [len(s)]string{identity.CAFile, registerFile, RevocationsFile, previousListFile, moveFile} {
		s[i], _ = os.Stat(f.path(name))
	}
	return s
}

// Equal reports whether no file has changed.
func (s Stamp) Equal(other Stamp) bool {
	return slices.EqualFunc(s[:], other[:], func(a, b fs.FileInfo) bool {
		return a == nil && b == nil || os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
	})
}

const progressFile = "progress.json"

// Progress is what a running authority last saw of each node, by id.
type Progress map[uint32]Seen

// Seen is what one node has.
type Seen struct {
	// Certificate is its [Digest].
	Certificate string `json:"certificate"`
	// CAs are those that it trusts. The first release does not say, and takes no update.
	CAs     []string `json:"cas,omitempty"`
	InReach bool     `json:"in_reach"`
	// Error is why it did not take its last update.
	Error string `json:"error,omitempty"`
}

// Digest tells certificates apart.
func Digest(c *identity.Certificate) string { return fmt.Sprintf("%.8x", sha256.Sum256(c.Raw)) }

// Served reports whether an authority has ever run on the folder.
func (f *Folder) Served() bool { return exists(f.path(progressFile)) }

// Progress is empty if no authority has run on the folder.
func (f *Folder) Progress() (Progress, error) { return load[Progress](f.path(progressFile)) }

// SaveProgress is for the one authority of the folder.
func (f *Folder) SaveProgress(p Progress) error {
	tidy(f.dir, progressFile)
	return store(f.path(progressFile), p)
}

// Lacks reports what of the state a node with these CAs has yet to act on.
func (s State) Lacks(cas []string) (add, drop bool) {
	if s.Move.Step == NoMove {
		return false, false
	}
	return !slices.Contains(cas, s.Move.To.Issuers()[0]), s.Move.Step == Finished && slices.Contains(cas, s.Move.From.Issuers()[0])
}

// Laggard is a node that lacks something.
type Laggard struct {
	Name string `json:"name"`
	Why  string `json:"why"`
}

// Laggards lists the nodes that are not known to have all of the state. Those
// that are revoked or expired do not count.
func (s State) Laggards(p Progress, now time.Time) (laggards []Laggard) {
	for _, entry := range s.Register.Entries {
		c := entry.Certificate
		if !entry.Revoked.IsZero() || now.After(c.NotAfter) {
			continue
		}
		seen, known := p[c.ID]
		add, drop := s.Lacks(seen.CAs)
		why := "has not taken it yet"
		strange := slices.IndexFunc(seen.CAs, func(ca string) bool { return ca != s.CA.Issuers()[0] })
		switch {
		case s.Move.Step >= Switched && c.Issuer != s.Move.To.Issuers()[0]:
			why = `has no certificate from the new CA; run "plait ca renew ` + c.Name + `"`
		case !known:
			why = "has never been seen by the authority"
		case s.Move.Step == Finished && !drop && strange >= 0:
			// A thief of the old key may have added it.
			why = "also trusts CA " + seen.CAs[strange] + ", so check its " + identity.CAFile
		case seen.Certificate == Digest(c) && !add && !drop:
			continue
		case len(seen.CAs) == 0:
			why = "runs a release that takes no update, so copy its files by hand"
		case !seen.InReach:
			why = "is offline"
		case seen.Error != "":
			why = "has failed: " + seen.Error
		}
		laggards = append(laggards, Laggard{c.Name, why})
	}
	return laggards
}
