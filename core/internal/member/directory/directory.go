// Package directory knows the nodes of the network, from their signed records.
package directory

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/plait-mesh/plait/core/internal/base/iprange"
	"github.com/plait-mesh/plait/core/routing"
)

// Choices are what this node's config says of other members' subnets and exits.
type Choices struct {
	// Declined are the addresses that get no router.
	Declined []netip.Prefix
	// Via names the exits, in order of preference.
	Via []string
}

// Directory is the members at one moment. It does not change once made.
type Directory struct {
	Choices
	Self *Member
	// All has every member, this node too, in order of id.
	All []*Member
	// Subnets are those that other members in touch route to.
	Subnets []netip.Prefix
	// ExitIPv4 and ExitIPv6 are the exits that take this node's traffic now, or nil.
	ExitIPv4, ExitIPv6 *Member
	// HasStandbyRouter says that two members route to one subnet, or are exits.
	HasStandbyRouter bool

	byID      map[routing.NodeID]*Member
	byAddress map[netip.Addr]*Member
	routers   bart.Table[*Member] // nil for this node's own subnets

	subnets   bart.Table[struct{}] // of every certificate
	withdrawn []netip.Prefix       // those that nobody serves
	exits     []*Member            // those in Via that have the grant
	reachable map[routing.NodeID]bool
}

// New indexes the members.
func New(self *Member, others map[routing.NodeID]*Member, choices Choices) *Directory {
	size := len(others) + 1
	d := &Directory{
		Self:      self,
		byID:      make(map[routing.NodeID]*Member, size),
		byAddress: make(map[netip.Addr]*Member, size*len(self.Certificate.Addresses)),
		Choices:   choices,
	}
	maps.Copy(d.byID, others)
	d.byID[self.ID] = self
	d.All = slices.SortedFunc(maps.Values(d.byID), func(a, b *Member) int { return cmp.Compare(a.ID, b.ID) })

	d.reachable = d.Reach([]routing.NodeID{self.ID}, nil, true)
	answers := d.Reach([]routing.NodeID{self.ID}, func(_, _ routing.NodeID, l Link) bool { return l.Rank < Suspect }, false)
	for id, sound := range self.Shortcuts {
		answers[id] = answers[id] || sound
	}

	// Of two members that have one address, from two CAs, the lower id has it.
	for _, m := range slices.Backward(d.All) {
		for _, own := range m.Certificate.Addresses {
			if m != self {
				d.byAddress[own.Addr()] = m
			}
		}
	}
	d.chooseRouters(answers)
	d.chooseExits(answers)
	return d
}

// ByID returns a member, or nil.
func (d *Directory) ByID(id routing.NodeID) *Member { return d.byID[id] }

// ByName returns a member, or nil.
func (d *Directory) ByName(name string) *Member {
	if i := slices.IndexFunc(d.All, func(m *Member) bool { return m.Name() == name }); i >= 0 {
		return d.All[i]
	}
	return nil
}

// NameOf returns a node's name, or its id in words if it is not known.
func (d *Directory) NameOf(id routing.NodeID) string {
	if m := d.byID[id]; m != nil {
		return m.Name()
	}
	return fmt.Sprintf("node %d", id)
}

// Owner returns the other member that has an address, or else the router of the
// longest prefix that holds it. It is nil if there is none, or if this node is one.
func (d *Directory) Owner(address netip.Addr) *Member {
	if m := d.byAddress[address]; m != nil {
		return m
	}
	if iprange.Covers(d.Declined, address) {
		return nil
	}
	m, _ := d.routers.Lookup(address)
	return m
}

// Captures reports whether datagrams for an address could be routed into the mesh.
func (d *Directory) Captures(address netip.Addr) bool {
	return iprange.Covers(d.Self.Certificate.Addresses, address) || iprange.Covers(d.Self.Clients, address) || d.Owner(address) != nil
}

// Tunnelled reports whether datagrams for an address could cross the mesh on their
// way, at this node or at the router of its site. They do not if the machine has an
// address in the same subnet.
func (d *Directory) Tunnelled(address netip.Addr, local []netip.Addr) bool {
	subnet, _, routed := d.subnets.LookupPrefixLPM(iprange.Host(address))
	return d.Captures(address) || routed && !slices.ContainsFunc(local, subnet.Contains)
}

// Link returns the link that two nodes both list, with the mean of their round trips
// and otherwise the worse of what they say.
func (d *Directory) Link(a, b routing.NodeID) (link Link, linked bool) {
	first, second := d.byID[a], d.byID[b]
	if first == nil || second == nil {
		return Link{}, false
	}
	out, hasOut := first.Neighbours[b]
	back, hasBack := second.Neighbours[a]
	return Link{
		RoundTrip: (out.RoundTrip + back.RoundTrip) / 2, Surcharge: max(out.Surcharge, back.Surcharge),
		Loss: max(out.Loss, back.Loss), Rank: max(out.Rank, back.Rank),
	}, hasOut && hasBack
}

// Reach returns the members that links join to some, those included. usable, unless
// nil, chooses the links. Paths cross other members that do not relay only if
// anyhow is set.
func (d *Directory) Reach(from []routing.NodeID, usable func(a, b routing.NodeID, l Link) bool, anyhow bool) map[routing.NodeID]bool {
	reached := map[routing.NodeID]bool{}
	for _, id := range from {
		reached[id] = true
	}
	for queue := slices.Clone(from); len(queue) > 0; queue = queue[1:] {
		m := d.byID[queue[0]]
		if m == nil || m.NoRelay && m != d.Self && !anyhow {
			continue
		}
		for id := range m.Neighbours {
			if reached[id] {
				continue
			}
			if link, linked := d.Link(m.ID, id); linked && (usable == nil || usable(m.ID, id, link)) {
				reached[id], queue = true, append(queue, id)
			}
		}
	}
	return reached
}

// InTouch reports whether links or a shortcut join a member to this node.
func (d *Directory) InTouch(id routing.NodeID) bool {
	_, direct := d.Self.Shortcuts[id]
	return direct || d.reachable[id]
}

// Reachable reports whether links join a member to this node.
func (d *Directory) Reachable(id routing.NodeID) bool { return d.reachable[id] }

// CountReachable includes this node.
func (d *Directory) CountReachable() int { return len(d.reachable) }
