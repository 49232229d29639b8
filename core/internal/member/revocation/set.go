package revocation

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/plait-mesh/plait/transport/identity"
)

// set is the lists that a node keeps, the most recently learnt first. As a rule
// that is each CA's latest. But a CA that was restored from a backup signs lists
// that lack some revocations, and then the earlier ones stay as their proof.
// Those of a CA that is dropped stay too, since it may be trusted again.
type set []entry

// verify checks every entry against the trusted CAs, and returns the first damage.
func (s set) verify(trust *identity.Trust) (damage error) {
	for i := range s {
		damage = cmp.Or(damage, s[i].verify(trust))
	}
	return damage
}

// lists returns those of the trusted CAs.
func (s set) lists() (lists []*identity.Revocations) {
	for _, e := range s {
		if e.list != nil {
			lists = append(lists, e.list)
		}
	}
	return lists
}

func (s set) has(der []byte) bool {
	return slices.ContainsFunc(s, func(e entry) bool { return bytes.Equal(e.CRL, der) })
}

// covers reports whether another list leaves nothing for this one to tell: no
// node, and no higher number, which is all that the first release goes by.
func (s set) covers(list *identity.Revocations) bool {
	ids := list.IDs()
	return slices.ContainsFunc(s.lists(), func(other *identity.Revocations) bool {
		return other != list && other.Issuer == list.Issuer && other.Number >= list.Number &&
			!slices.ContainsFunc(ids, func(id uint32) bool { return !names(other, id) })
	})
}

func names(list *identity.Revocations, id uint32) bool {
	return list.Revokes(&identity.Certificate{Issuer: list.Issuer, ID: id})
}

var errFull = fmt.Errorf(`the node has %d revocation lists of which none replaces another, and has no room for another; `+
	`have the CA sign one that names them all, with "plait ca recover"`, maxEntries)

// add keeps an entry if it tells anything new, and drops those that then do not.
func (s *set) add(e entry) (added bool, err error) {
	if s.has(e.CRL) || e.list != nil && s.covers(e.list) {
		return false, nil
	}
	next := slices.Concat(set{e}, slices.DeleteFunc(slices.Clone(*s), func(old entry) bool { return old.list != nil && set{e}.covers(old.list) }))
	for i := len(next) - 1; i >= 0 && len(next) > maxEntries; i-- {
		if next[i].list == nil {
			next = slices.Delete(next, i, i+1)
		}
	}
	if len(next) > maxEntries {
		return false, errFull
	}
	*s = next
	return true, nil
}

// Summary is all that a node holds from one CA.
type Summary struct {
	// Latest is the list with the highest number.
	Latest *identity.Revocations
	// IDs are those on any list, in order.
	IDs []uint32
}

// Lacking returns the revoked nodes that a list of the same CA does not name.
func (s Summary) Lacking(list *identity.Revocations) []uint32 {
	return slices.DeleteFunc(slices.Clone(s.IDs), func(id uint32) bool { return names(list, id) })
}

// summaries has one for each trusted CA that has a list, in order of fingerprint.
func (s set) summaries() (all []Summary) {
	lists := s.lists()
	slices.SortStableFunc(lists, func(a, b *identity.Revocations) int {
		return cmp.Or(cmp.Compare(a.Issuer, b.Issuer), cmp.Compare(b.Number, a.Number))
	})
	for i, list := range lists {
		if i == 0 || lists[i-1].Issuer != list.Issuer {
			all = append(all, Summary{Latest: list})
		}
		last := &all[len(all)-1]
		last.IDs = slices.Compact(slices.Sorted(slices.Values(append(last.IDs, list.IDs()...))))
	}
	return all
}
