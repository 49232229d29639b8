package session

import (
	"slices"

	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// way is one by which traffic can leave for a member.
type way struct {
	status.TracePath
	via dataplane.NextHop
}

// ways lists them, that of ordinary traffic first, with the classes that each carries.
func (s *Service) ways(m *directory.Member) (ways []*way) {
	session := s.plane.Sessions.Get(m.ID)
	route := s.routeOf(session, m.ID)
	add := func(bypass *lane.Lane, route dataplane.NextHop) (added []*way, branches []dataplane.Branch) {
		fan := &dataplane.Fan{}
		s.plane.FanFrom(fan, session, bypass, route)
		for _, b := range fan.Branches() {
			w := s.wayBy(b, route)
			if i := slices.IndexFunc(ways, func(other *way) bool { return other.via.Lane == b.Lane && other.Strategy == w.Strategy }); i >= 0 {
				w = ways[i]
			} else {
				ways = append(ways, w)
			}
			added = append(added, w)
		}
		return added, fan.Branches()
	}
	usual, usualBranches := add(s.plane.Bypass(session, m.ID, route), route)
	if len(usual) == 0 {
		return nil
	}
	usual[0].Default = true
	for _, class := range s.plane.Classes() {
		if !class.Match.MaySelect(m.Certificate) {
			continue
		}
		taken, branches := usual, usualBranches
		if _, own := s.plane.RouteFor(&class, m.ID); own.Lane != nil {
			taken, branches = add(nil, own)
		}
		for i, w := range taken {
			if i == 0 || class.Paths == dataplane.Duplicate && i == 1 || class.Paths == dataplane.Spread && branches[i].Shares(true) {
				w.Carries = append(w.Carries, class.Name)
			}
		}
	}
	return ways
}

func (s *Service) wayBy(b dataplane.Branch, route dataplane.NextHop) *way {
	w := &way{
		TracePath: status.TracePath{Uplink: s.links.UplinkOf(b.Lane), Alternate: b.Kind == dataplane.Alternate, Hops: []status.Hop{}, Carries: []string{}},
		via:       dataplane.NextHop{Lane: b.Lane},
	}
	if w.Shortcut = b.Kind == dataplane.Bypass || b.Kind == dataplane.Spare; !w.Shortcut {
		w.Strategy, w.via.Table, w.via.Entry = route.Table.Name, route.Table, &fib.Entry{Hop: fib.Hop{Label: b.Label}}
	}
	return w
}

// routeOf is the route that a session's traffic follows. session may be nil.
func (s *Service) routeOf(session *dataplane.Session, to routing.NodeID) dataplane.NextHop {
	var current *fib.Table
	if session != nil {
		current = session.Table.Load()
	}
	return s.plane.Route(current, to)
}
