package netif

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// expiryGrace is how long a member counts after its certificate has expired. An
	// expiry is more often an oversight than a farewell.
	expiryGrace = 30 * 24 * time.Hour
	// recheckEvery is how often expiry is looked for. A revocation counts at once.
	recheckEvery = time.Hour
)

// known is the members whose addresses and subnets stay off the underlay: those in
// the directory, and the absent ones of the archive. The directory alone forgets one
// that is out of reach, and starts empty.
type known struct {
	archive  func() []*identity.Certificate
	verifier *trust.Verifier

	list       []*identity.Certificate
	present    []*identity.Certificate // the directory's, when list was made
	generation uint64                  // and the verifier's
	recheckAt  time.Duration
}

// members lists the others, in order of id. It leaves out those that are revoked, of
// a CA that is no longer trusted, or long expired.
func (k *known) members(d *directory.Directory, wall time.Time, now time.Duration) []*identity.Certificate {
	var present []*identity.Certificate
	for _, m := range d.All {
		present = append(present, m.Certificate)
	}
	generation := k.verifier.Generation()
	if slices.Equal(present, k.present) && generation == k.generation && now < k.recheckAt {
		return k.list
	}
	absent := slices.DeleteFunc(k.archive(), func(c *identity.Certificate) bool { return d.ByID(routing.NodeID(c.ID)) != nil })
	k.list = slices.DeleteFunc(slices.Concat(present, absent), func(c *identity.Certificate) bool {
		if c == d.Self.Certificate || wall.Sub(c.NotAfter) > expiryGrace {
			return true
		}
		_, err := k.verifier.Check(c.Raw)
		return err != nil && !errors.Is(err, identity.ErrExpired)
	})
	slices.SortStableFunc(k.list, func(a, b *identity.Certificate) int { return cmp.Compare(a.ID, b.ID) })
	k.present, k.generation, k.recheckAt = present, generation, now+recheckEvery
	return k.list
}
