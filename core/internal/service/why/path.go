package why

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/session"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// followPath finds whether frames get to the member and back.
func (q *diagnosis) followPath() *fault {
	if q.member == q.members.Self {
		return nil
	}
	if t := q.Plane.RefusedBy(q.member.ID); t != nil {
		return faultf(status.CauseStrategy, q.self, "strategy %s refuses traffic to %s", t.Name, q.member.Name()).advise(`"plait inspect %s" may say why`, t.Name)
	}
	if !q.members.InTouch(q.member.ID) {
		return q.lackOfRoute()
	}
	trace, err := q.Sessions.Trace(q.ctx, q.member)
	isSilent := func(hop status.Hop) bool { return hop.Name == "" }
	for left := tries - 1; left > 0 && trace.Reached && slices.ContainsFunc(trace.Hops, isSilent); left-- {
		trace, err = q.Sessions.Trace(q.ctx, q.member)
	}
	// The try itself may have shown the neighbours that a link is dead.
	if q.members = q.Plane.Directory.Load(); errors.Is(err, session.ErrNoRoute) {
		return q.lackOfRoute()
	}
	q.result.Strategy, q.result.Shortcut = trace.Strategy, trace.Shortcut
	if !trace.Reached {
		if f := q.brokenGraph(); f != nil {
			return f
		}
		return q.walk()
	}
	for _, hop := range trace.Hops {
		q.addHop(hop)
	}
	return nil
}

// addHop takes a link's loss from the records of its ends, who have measured it, and a
// shortcut's from its session.
func (q *diagnosis) addHop(hop status.Hop) {
	before, r := q.members.Self, &q.result
	if len(r.Path) > 0 {
		before = q.members.ByName(r.Path[len(r.Path)-1].Name)
	}
	var (
		link   directory.Link
		linked bool
	)
	if m := q.members.ByName(hop.Name); m != nil && before != nil {
		if link, linked = q.members.Link(before.ID, m.ID); !linked && before == q.members.Self {
			link.Loss = math.Round(q.Sessions.ShortcutLoss(q.ctx, m.ID)*1000) / 1000
		}
	}
	r.Path = append(r.Path, status.PathHop{Name: hop.Name, RTTMs: hop.RTTMs, Loss: link.Loss})
	r.RTTMs, r.Loss = hop.RTTMs, math.Round((1-(1-r.Loss)*(1-link.Loss))*1000)/1000
}

func (q *diagnosis) lackOfRoute() *fault {
	if f := q.brokenGraph(); f != nil {
		return f
	}
	return faultf(status.CauseStrategy, q.self, "links lead to %s, but %s finds no route there", q.member.Name(), running(q.members.Self)).
		advise(`"plait status" shows whether it has failed, and "plait inspect" what it believes`)
}

func running(m *directory.Member) string { return strings.Join(m.Strategies, " and ") }

// brokenGraph looks in the members' records for a reason that there is no path.
func (q *diagnosis) brokenGraph() *fault {
	members, to := q.members, q.member
	if !members.InTouch(to.ID) {
		s, known := q.find(&wirepb.Whois{Name: to.Name()})
		if !known {
			return faultf(status.CauseUnreachable, to.Name(), "%s has just left", to.Name()).advise("ask again")
		}
		return q.absent(s)
	}
	path, from := shortestPath(members, to.ID), []routing.NodeID{members.Self.ID}
	// firstBeyond returns the first node of the path that some lack, and the one before it.
	firstBeyond := func(some map[routing.NodeID]bool) (before, m *directory.Member) {
		if i := slices.IndexFunc(path, func(m *directory.Member) bool { return !some[m.ID] }); i > 0 && !some[to.ID] {
			return path[i-1], path[i]
		}
		return nil, nil
	}
	answering := func(_, _ routing.NodeID, l directory.Link) bool { return l.Rank < directory.Suspect }
	if before, m := firstBeyond(members.Reach(from, answering, true)); m != nil {
		return silent(m, before)
	}
	if before, m := firstBeyond(members.Reach(from, answering, false)); m != nil {
		return faultf(status.CauseUnreachable, before.Name(), "the only way to %s is through %s, which has relay = false", to.Name(), before.Name()).
			advise("let it relay, or link %s to another node", m.Name())
	}
	served := map[routing.NodeID]bool{}
	for _, strategy := range members.Self.Strategies {
		maps.Copy(served, members.Reach(from, func(a, b routing.NodeID, l directory.Link) bool {
			return answering(a, b, l) && slices.Contains(members.ByID(b).Strategies, strategy)
		}, false))
	}
	if before, m := firstBeyond(served); m != nil {
		return faultf(status.CauseStrategy, m.Name(), "%s runs %s, but its neighbour %s runs %s", m.Name(), running(m), before.Name(), running(before)).
			advise("every node on the way must share one; add a block strategy %q {} on %s, or set it in the policy", members.Self.Strategies[0], m.Name())
	}
	return nil
}

func silent(m, before *directory.Member) *fault {
	return faultf(status.CauseUnreachable, m.Name(), "%s does not answer its neighbour %s", m.Name(), before.Name()).
		advise(`see that it runs, and the network between the two; "plait peers" on %s shows the link`, before.Name())
}

// walk asks each node in turn where it sends frames for the member.
func (q *diagnosis) walk() *fault {
	to, before := q.member, q.members.Self
	route := q.Plane.Route(nil, to.ID)
	if route.Lane == nil {
		return q.lackOfRoute()
	}
	// The relays of a labelled path have no route of their own, and an old node cannot be
	// asked for one. The shortest path then stands in.
	labelled, visited := route.Entry.Label != 0, map[routing.NodeID]bool{before.ID: true}
	for next := route.Lane.Neighbour; ; {
		m := q.members.ByID(next)
		if m == nil || visited[next] {
			return faultf(status.CauseStrategy, before.Name(), "%s sends frames for %s to %s, which leads nowhere", before.Name(), to.Name(), q.members.NameOf(next)).
				advise(`if that lasts, the strategy is at fault; "plait inspect %s" there shows what it believes`, route.Table.Name)
		}
		hop := q.ping(m)
		if hop.Name == "" {
			return silent(m, before)
		}
		if q.addHop(hop); m.ID == to.ID {
			return nil
		}
		reply := q.inquire(m, &wirepb.Inquiry{Towards: uint32(to.ID)}, tries)
		visited[next], before, next = true, m, routing.NodeID(reply.GetVia())
		switch {
		case reply.GetRefused():
			return faultf(status.CauseStrategy, m.Name(), "a strategy on %s refuses traffic to %s", m.Name(), to.Name()).advise(`"plait ping %s" there names it`, to.Name())
		case next != routing.Nobody:
		case reply != nil && !labelled:
			return faultf(status.CauseStrategy, m.Name(), "%s has no route to %s", m.Name(), to.Name()).advise(`run "plait why %s" there`, to.Name())
		default:
			_, onward := search(q.members, to.ID)
			next = onward[m.ID]
		}
	}
}

func (q *diagnosis) ping(m *directory.Member) status.Hop {
	hop, _ := hedge(q.ctx, hedgeEvery, func(ctx context.Context) (status.Hop, bool) {
		hop, _ := q.Sessions.Ping(ctx, m)
		return hop, hop.Name != ""
	})
	return hop
}

// search goes breadth first over the links. It returns the nodes in that order, and for each the one that it came from.
func search(members *directory.Directory, start routing.NodeID) (order []*directory.Member, from map[routing.NodeID]routing.NodeID) {
	first := members.ByID(start)
	if first == nil {
		return nil, nil
	}
	order, from = []*directory.Member{first}, map[routing.NodeID]routing.NodeID{start: routing.Nobody}
	for i := 0; i < len(order); i++ {
		for _, id := range slices.Sorted(maps.Keys(order[i].Neighbours)) {
			_, seen := from[id]
			if _, linked := members.Link(order[i].ID, id); linked && !seen {
				order, from[id] = append(order, members.ByID(id)), order[i].ID
			}
		}
	}
	return order, from
}

// nearestFirst lists the other members in reach.
func nearestFirst(members *directory.Directory) []*directory.Member {
	order, _ := search(members, members.Self.ID)
	return order[1:]
}

// shortestPath has both ends, or only this node if links do not join them.
func shortestPath(members *directory.Directory, to routing.NodeID) (path []*directory.Member) {
	_, onward := search(members, to)
	for m := members.Self; m != nil; m = members.ByID(onward[m.ID]) {
		path = append(path, m)
	}
	return path
}
