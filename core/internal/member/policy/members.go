package policy

import (
	"bytes"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
)

// Report is what the node's record says of the policy.
func (s *Service) Report() *directory.Policy {
	outcome := s.Outcome()
	report := &directory.Policy{Declined: outcome.Declined, Failure: outcome.Failure, Overrides: outcome.Overrides}
	if p := outcome.Policy; p != nil {
		report.Number, report.Header = p.Number, p.Header
		if s.Trusts(p) && needsCarrying(s.options.Directory(), p.Header) {
			report.Signed = p.Raw
		}
	}
	return report
}

func (s *Service) report() time.Duration {
	s.options.Members.ReportPolicy(s.Report())
	return actor.Never
}

// needsCarrying reports whether a member may lack the policy because a neighbour of the
// first release is in the way. Such a node passes on no policy, but does pass on records.
func needsCarrying(d *directory.Directory, header []byte) bool {
	blocked := false
	for id := range d.Self.Neighbours {
		m := d.ByID(id)
		blocked = blocked || m != nil && m.Policy == nil
	}
	return blocked && slices.ContainsFunc(d.All, func(m *directory.Member) bool {
		return m != d.Self && m.Policy != nil && d.Reachable(m.ID) && !bytes.Equal(m.Policy.Header, header)
	})
}

// screen takes the policies that members' records carry, and reports whether the node may
// get to know more members. It accepts no packet from one that it does not know.
//
// A node that has no policy waits while any record proves that there is one. Before
// it knows anybody it also waits for a neighbour's record, so that a member further off
// cannot get in just by being first.
func (s *Service) screen(self *directory.Member, others map[routing.NodeID]*directory.Member) (admit bool) {
	outcome, held := s.Outcome(), s.documents.Current()
	trust, needed := s.options.Channels.Verifier.Credentials().Trust, outcome.Policy == nil && !outcome.Declined
	proved, heard := false, len(s.options.Directory().All) > 1
	for id, m := range others {
		_, neighbour := self.Neighbours[id]
		if heard = heard || neighbour; m.Policy == nil {
			continue
		}
		if len(m.Policy.Signed) > 0 && !held.Has(m.Policy.Signed) {
			_, _ = s.documents.Take(m.Policy.Signed) // a forged one is no news
		}
		proved = proved || needed && len(m.Policy.Header) > 0 && trust.ProvesPolicy(m.Policy.Header)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting = proved
	return !needed || heard && !proved
}
