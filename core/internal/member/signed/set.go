package signed

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/plait-mesh/plait/transport/identity"
)

// MaxDocuments is how many a node keeps of one kind.
const MaxDocuments = 64

// Document is one that a trusted CA has signed. It does not change once made.
type Document[T any] struct {
	// CA is its signer's fingerprint.
	CA     string
	Number uint64
	// Raw is what is stored and sent.
	Raw     []byte
	Content T
}

// Kind is all that sets one sort of document apart.
type Kind[T any] struct {
	// Name is that of its topic, channel, actors and file.
	Name string
	// Parse checks that one of the CAs has signed data.
	Parse func(trust *identity.Trust, data []byte) (*Document[T], error)
	// Covers reports whether kept leaves nothing for other to tell. They are of one
	// CA, and the number of kept is no lower.
	Covers func(kept, other *Document[T]) bool
	// OnChannel spreads it by gossip too, for nodes that know no other way.
	OnChannel bool

	// ListKey and RawKey name the documents, and the bytes of each, in the file.
	ListKey, RawKey string
	// Subject starts a sentence about them, as in "revocations are".
	Subject string
	// Mend says what to do about a damaged file.
	Mend string
	// Full is the error for a document that there is no room for.
	Full error
}

type entry[T any] struct {
	// ca tells a damaged document from that of a CA that is not trusted now.
	ca       string
	raw      []byte
	document *Document[T] // nil while the CA is not trusted
	inForce  bool
}

// Set is the documents that a node keeps, the most recently learnt first. As a rule
// that is each CA's latest. Those of a CA that is dropped stay too, since it may be
// trusted again.
type Set[T any] struct {
	kind    *Kind[T]
	entries []entry[T]
}

// NewSet returns an empty set.
func (k *Kind[T]) NewSet() Set[T] { return Set[T]{kind: k} }

func (s Set[T]) clone() Set[T] { return Set[T]{s.kind, slices.Clone(s.entries)} }

// verify checks every entry against the trusted CAs, and returns the first damage.
func (s Set[T]) verify(trust *identity.Trust) (damage error) {
	for i := range s.entries {
		e := &s.entries[i]
		var err error
		if e.document, err = s.kind.Parse(trust, e.raw); err == nil {
			e.ca = e.document.CA
		} else if slices.Contains(trust.Issuers(), e.ca) {
			damage = cmp.Or(damage, err)
		}
	}
	return damage
}

// Documents returns those of the trusted CAs.
func (s Set[T]) Documents() (documents []*Document[T]) {
	for _, e := range s.entries {
		if e.document != nil {
			documents = append(documents, e.document)
		}
	}
	return documents
}

// Dormant returns those of the CAs that are not trusted now, which nothing has checked.
func (s Set[T]) Dormant() (raw [][]byte) {
	for _, e := range s.entries {
		if e.document == nil {
			raw = append(raw, e.raw)
		}
	}
	return raw
}

// Has reports whether the set holds just these bytes.
func (s Set[T]) Has(raw []byte) bool {
	return slices.ContainsFunc(s.entries, func(e entry[T]) bool { return bytes.Equal(e.raw, raw) })
}

func (s Set[T]) covers(kept, other *Document[T]) bool {
	return kept != nil && other != nil && kept.CA == other.CA && kept.Number >= other.Number && s.kind.Covers(kept, other)
}

// Add keeps a document if it tells anything new, and drops those that then do not.
func (s *Set[T]) Add(d *Document[T]) (added bool, err error) {
	return s.add(entry[T]{ca: d.CA, raw: d.Raw, document: d})
}

func (s *Set[T]) add(e entry[T]) (added bool, err error) {
	if s.Has(e.raw) || slices.ContainsFunc(s.entries, func(old entry[T]) bool { return s.covers(old.document, e.document) }) {
		return false, nil
	}
	next := slices.DeleteFunc(slices.Clone(s.entries), func(old entry[T]) bool {
		// A damaged document of a trusted CA would stop the next start.
		return s.covers(e.document, old.document) || e.document != nil && old.document == nil && old.ca == e.ca
	})
	next = slices.Insert(next, 0, e)
	for i := len(next) - 1; i >= 0 && len(next) > MaxDocuments; i-- {
		if next[i].document == nil {
			next = slices.Delete(next, i, i+1)
		}
	}
	if len(next) > MaxDocuments {
		return false, s.kind.Full
	}
	s.entries = next
	return true, nil
}
