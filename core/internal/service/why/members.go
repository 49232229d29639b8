package why

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

// Standing is what a node knows of a member, present or past.
type Standing struct {
	Certificate *identity.Certificate
	State       status.MemberState
	// LastSeen is zero while it is in reach, and if this run of the node has not seen it.
	LastSeen time.Time

	lapse error // why its certificate does not hold
}

// Standings lists, by name, the members that the node knows or has known, and those that it
// has refused for a certificate that no longer holds. It leaves out those of a CA that
// it no longer trusts.
func (s *Service) Standings() []Standing { return s.known(s.Plane.Directory.Load()) }

func (s *Service) known(members *directory.Directory) []Standing {
	byName := map[string]Standing{}
	for _, c := range slices.Concat(s.Archive(), s.Verifier.Seen()) {
		if known, listed := byName[c.Name]; listed && !c.NotBefore.After(known.Certificate.NotBefore) {
			continue
		}
		if standing, trusted := s.standingOf(c, members); trusted {
			byName[c.Name] = standing
		}
	}
	for _, m := range members.All {
		standing, _ := s.standingOf(m.Certificate, members)
		if standing.State == status.MemberLeft {
			standing.State = status.MemberOutOfReach
		}
		byName[m.Name()] = standing
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b Standing) int { return strings.Compare(a.Certificate.Name, b.Certificate.Name) })
}

func (s *Service) standingOf(c *identity.Certificate, members *directory.Directory) (standing Standing, trusted bool) {
	id := routing.NodeID(c.ID)
	standing = Standing{Certificate: c, State: status.MemberLeft}
	if departure, seen := s.Members.Departure(id); seen {
		standing.LastSeen = s.Clock().Add(departure.At - clock.Now()).Truncate(time.Second)
	}
	_, standing.lapse = s.Verifier.Check(c.Raw)
	switch {
	case errors.Is(standing.lapse, identity.ErrExpired):
		standing.State = status.MemberExpired
	case errors.Is(standing.lapse, trust.ErrRevoked), errors.Is(standing.lapse, trust.ErrSuperseded):
		standing.State = status.MemberRevoked
	case standing.lapse != nil:
		return standing, false
	case id == members.Self.ID:
		standing.State = status.MemberSelf
	case members.InTouch(id):
		standing.State = status.MemberInReach
	}
	return standing, true
}

// lapsed is nil while a member's certificate holds.
func (s Standing) lapsed() *fault {
	c := s.Certificate
	switch {
	case s.State == status.MemberExpired:
		return faultf(status.CauseExpired, c.Name, "the certificate of %s expired on %s", c.Name, c.NotAfter.UTC().Format("2006-01-02 at 15:04 UTC")).
			advise("run %q where the CA is, and get the new one to %s", c.RenewCommand(), c.Name)
	case errors.Is(s.lapse, trust.ErrSuperseded):
		return faultf(status.CauseRevoked, c.Name, "the certificate of %s %v", c.Name, trust.ErrSuperseded).
			advise("get the CA's latest to %s, or bring the authority in its reach", c.Name)
	case s.State == status.MemberRevoked:
		return revoked(c.Name)
	}
	return nil
}

func revoked(name string) *fault {
	return faultf(status.CauseRevoked, name, "%s is revoked", name).advise(`that is for good; admit the machine again under another name, with "plait ca invite"`)
}

// absence says for how long a member that is out of reach has been so.
func (s Standing) absence(now time.Time) string {
	since := now.Sub(s.LastSeen).Round(time.Second)
	switch {
	case s.LastSeen.IsZero():
		return s.Certificate.Name + " has not been in reach since this node started"
	case s.State == status.MemberLeft:
		return s.Certificate.Name + " left " + since.String() + " ago"
	}
	return s.Certificate.Name + " has been out of reach for " + since.String()
}
