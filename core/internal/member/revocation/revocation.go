// Package revocation spreads the CAs' revocation lists, keeps them on disk, and
// puts them in force.
package revocation

import (
	"fmt"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/gossip"
	"github.com/plait-mesh/plait/core/internal/member/signed"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/transport/identity"
)

// DefaultHandOver is how long a list that names a neighbour is offered before it
// is in force. That neighbour may be the only way to the nodes behind it, which
// would otherwise never hear that they should cut it off too.
const DefaultHandOver = 500 * time.Millisecond

type document = signed.Document[*identity.Revocations]

var kind = &signed.Kind[*identity.Revocations]{
	Name: "revocations", ListKey: "lists", RawKey: "crl", OnChannel: true, Subject: "revocations are",
	Parse: func(trust *identity.Trust, data []byte) (*document, error) {
		list, err := trust.ParseRevocations(data)
		if err != nil {
			return nil, err
		}
		return &document{CA: list.Issuer, Number: list.Number, Raw: list.Raw, Content: list}, nil
	},
	// A CA that was restored from a backup signs lists that lack some revocations,
	// and then the earlier ones stay as their proof.
	Covers: func(kept, other *document) bool {
		return !slices.ContainsFunc(other.Content.IDs(), func(id uint32) bool { return !names(kept.Content, id) })
	},
	Mend: `restore the file, or delete it and run "plait revocations load" again`,
	Full: fmt.Errorf(`the node has %d revocation lists of which none replaces another, and has no room for another; `+
		`have the CA sign one that names them all, with "plait ca recover"`, signed.MaxDocuments),
}

// Service is safe for concurrent use.
type Service struct {
	documents *signed.Service[*identity.Revocations]
	verifier  *trust.Verifier
}

// New puts the stored lists in force, and starts to spread them. It stores them
// in the first of dirs, and takes in those that it once stored in the others. It
// fails if any are damaged, since it would let revoked nodes back in without them.
func New(group *actor.Group, options gossip.Options, dirs []string, handOver time.Duration) (*Service, error) {
	documents, err := signed.Open(kind, signed.Options[*identity.Revocations]{
		Channels: options, Services: group, Dirs: dirs,
		Enforce: func(d *document) {
			options.Verifier.Revoke(d.Content)
			options.Log.Info("revocation list in force", "number", d.Number, "nodes", d.Content.Len(), "ca", d.CA)
		},
		HandOver: func(d *document) time.Duration {
			for id := range options.Topics.Neighbours() {
				if names(d.Content, uint32(id)) {
					return handOver
				}
			}
			return 0
		},
	})
	if err != nil {
		return nil, err
	}
	return &Service{documents, options.Verifier}, nil
}

// Stored returns the lists that [New] would put in force, or the error that it would give.
func Stored(dirs []string, trust *identity.Trust) ([]*identity.Revocations, error) {
	all, err := kind.Stored(dirs, trust)
	return listsIn(all), err
}

// Close stops the actors.
func (s *Service) Close() { s.documents.Close() }

// Load takes a list from the operator. It is stored and in force on return. The
// summary is of all that the node then has from the list's CA.
func (s *Service) Load(data []byte) (*identity.Revocations, Summary, error) {
	d, err := s.documents.Take(data)
	if err != nil {
		return nil, Summary{}, err
	}
	held := s.documents.Current()
	var summary Summary
	for _, candidate := range summarise(listsIn(held)) {
		if candidate.Latest.Issuer == d.CA {
			summary = candidate
		}
	}
	if latest := summary.Latest; latest != nil && latest.Number > d.Number && !held.Has(d.Raw) {
		return nil, Summary{}, fmt.Errorf(`this is list %d, and the node has the later list %d; a revocation cannot be taken back; if the CA was restored from a backup, run "plait ca recover"`,
			d.Number, latest.Number)
	}
	return d.Content, summary, s.documents.Settle()
}

// Expect puts in force the stored lists of CAs that the node is about to trust, so
// that their revoked nodes are not let in even for a moment.
func (s *Service) Expect(trust *identity.Trust) {
	for _, raw := range s.documents.Current().Dormant() {
		if list, err := trust.ParseRevocations(raw); err == nil {
			s.verifier.Revoke(list)
		}
	}
}

// Lists returns those of the trusted CAs, the most recently learnt first.
func (s *Service) Lists() []*identity.Revocations { return listsIn(s.documents.Current()) }

// Summaries has one for each trusted CA that has a list.
func (s *Service) Summaries() []Summary { return summarise(s.Lists()) }

// Saved reports whether all the lists are on disk.
func (s *Service) Saved() bool { return s.documents.Failure() == nil }

// Warnings tells if the lists could not be kept, or a CA has forgotten some.
func (s *Service) Warnings() (warnings []string) {
	for _, summary := range s.Summaries() {
		if lacking := summary.Lacking(summary.Latest); len(lacking) > 0 {
			warnings = append(warnings, fmt.Sprintf(`the latest revocation list of CA %s lacks %d of its revoked nodes, which stay revoked here; run "plait ca recover"`,
				summary.Latest.Issuer, len(lacking)))
		}
	}
	return append(warnings, s.documents.Warnings()...)
}

func listsIn(set signed.Set[*identity.Revocations]) (lists []*identity.Revocations) {
	for _, d := range set.Documents() {
		lists = append(lists, d.Content)
	}
	return lists
}

func names(list *identity.Revocations, id uint32) bool {
	return list.Revokes(&identity.Certificate{Issuer: list.Issuer, ID: id})
}
