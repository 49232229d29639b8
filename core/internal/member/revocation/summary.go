package revocation

import (
	"cmp"
	"slices"

	"github.com/plait-mesh/plait/transport/identity"
)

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

// summarise gives one for each CA, in order of fingerprint. It sorts lists.
func summarise(lists []*identity.Revocations) (all []Summary) {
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
