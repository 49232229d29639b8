package why

import (
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/iprange"
)

// lackOfRouter is nil unless the target lies in a subnet that has been granted.
func (q *diagnosis) lackOfRouter() *fault {
	var router *Standing
	for _, s := range q.known(q.members) {
		if iprange.Covers(s.Certificate.Subnets, q.address) && (router == nil || s.lapsed() == nil && router.lapsed() != nil) {
			router = &s
		}
	}
	switch declined := iprange.Covers(q.members.Declined, q.address); {
	case router == nil, declined && q.members.Exit(q.address) != nil && iprange.IsPublic(q.address):
		return nil
	case declined:
		return faultf(status.CauseLocal, q.self, "this node declines the subnet of %s that has %s", router.Certificate.Name, q.address).advise("see subnets.accept and subnets.decline in its config")
	}
	return q.absentRouter(*router, "the router of "+q.address.String())
}

func (q *diagnosis) absentRouter(s Standing, role string) *fault {
	f := q.absent(s)
	if f.finding = s.Certificate.Name + " is " + role + ", and " + f.finding; f.cause == status.CauseUnreachable && f.at == s.Certificate.Name {
		f.cause = status.CauseRouter
	}
	return f
}

// lackOfExit blames the preferred one.
func (q *diagnosis) lackOfExit() *fault {
	name := q.members.Via[0]
	switch s, known := q.find(&wirepb.Whois{Name: name}); {
	case !known:
		return q.missing(&wirepb.Whois{Name: name}, `exit.via names "`+name+`", and no member is called that`)
	case !s.Certificate.Exit:
		return faultf(status.CauseRouter, name, "%s is not granted to be an exit", name).advise(`run "plait ca renew %s --exit" where the CA is`, name)
	case s.State != status.MemberInReach:
		return q.absentRouter(s, "the exit")
	case q.members.ExitIPv4 != nil || q.members.ExitIPv6 != nil:
		lacking, other := "IPv6", "IPv4"
		if q.address.Is4() {
			lacking, other = other, lacking
		}
		return faultf(status.CauseRouter, name, "no exit has a route to the internet over %s", lacking).advise("use %s, or give %s such a route", other, name)
	}
	return faultf(status.CauseRouter, name, "%s does not serve as an exit", name).advise(`"plait status" there says why`)
}

// absent explains a member that is out of reach, by the first that is so on the way to it.
func (q *diagnosis) absent(s Standing) *fault {
	name := s.Certificate.Name
	if f := s.lapsed(); f != nil {
		return f
	}
	first, neighbours := q.firstLost(s)
	f := first.lapsed()
	if f == nil {
		f = q.isolation(first.Certificate.Name)
	}
	if f == nil {
		f = faultf(status.CauseUnreachable, first.Certificate.Name, "%s", first.absence(q.Clock())).
			advise(`see that it runs; if it does, "plait status" there says why it has no link`)
		if len(neighbours) > 0 {
			f.finding += ", and was linked to " + strings.Join(neighbours, ", ")
		}
	}
	if f.at != name {
		f.finding = s.absence(q.Clock()) + ", as " + strings.Replace(f.finding, f.at, f.at+" on the way", min(1, len(neighbours)))
	}
	return f
}

// firstLost follows the links that there were from an absent member, to the first one that
// had a neighbour which is still in reach. Of several, one whose certificate has lapsed counts.
func (q *diagnosis) firstLost(from Standing) (first Standing, neighbours []string) {
	byID := map[routing.NodeID]Standing{}
	for _, s := range q.known(q.members) {
		byID[routing.NodeID(s.Certificate.ID)] = s
	}
	first = from
	start := routing.NodeID(from.Certificate.ID)
	for queue, seen := []routing.NodeID{start}, map[routing.NodeID]bool{start: true}; len(queue) > 0; queue = queue[1:] {
		var inReach []string
		departure, _ := q.Members.Departure(queue[0])
		for _, id := range departure.Neighbours {
			if q.members.InTouch(id) {
				inReach = append(inReach, q.members.NameOf(id))
			} else if _, known := byID[id]; known && !seen[id] {
				seen[id], queue = true, append(queue, id)
			}
		}
		if s := byID[queue[0]]; len(inReach) > 0 && (neighbours == nil || s.lapsed() != nil) {
			first, neighbours = s, inReach[:min(len(inReach), maxNamed)]
			if queue[0] == start || s.lapsed() != nil {
				break
			}
		}
	}
	return first, neighbours
}

const maxNamed = 4

// isolation is nil if the node has a link, and no peer block for name that fails.
func (q *diagnosis) isolation(name string) *fault {
	peers := slices.DeleteFunc(q.Peers(), func(p status.Peer) bool { return p.Error == "" })
	if i := slices.IndexFunc(peers, func(p status.Peer) bool { return p.Name == name }); i >= 0 {
		return q.failedDial(peers[i])
	}
	switch {
	case q.members.CountReachable() > 1:
		return nil
	case len(peers) > 0:
		return q.failedDial(peers[0])
	case name != "" && q.wasNeighbour(name):
		return nil
	}
	return faultf(status.CauseLocal, q.self, "this node has no link").advise("give it a peer block, or see that its port is open to those that dial it")
}

func (q *diagnosis) wasNeighbour(name string) bool {
	s, known := q.find(&wirepb.Whois{Name: name})
	return known && !s.LastSeen.IsZero()
}

func (q *diagnosis) failedDial(peer status.Peer) *fault {
	if s, known := q.find(&wirepb.Whois{Name: peer.Name}); known && s.lapsed() != nil {
		return s.lapsed()
	}
	return faultf(status.CauseUnreachable, peer.Name, "the link to %s at %s fails: %s", peer.Name, peer.Address, peer.Error).
		advise("see that %s runs and listens there, and that both TCP and UDP get through", peer.Name)
}
