// Package directory knows the nodes of the network, from their signed records.
package directory

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/iprange"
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

	*roster
	reachable subset

	routers   bart.Table[*Member]  // nil for this node's own subnets
	subnets   bart.Table[struct{}] // of every certificate
	withdrawn []netip.Prefix       // those that nobody serves
	exits     []*Member            // those in Via that have the grant
}

// New indexes the members.
func New(self *Member, others map[routing.NodeID]*Member, choices Choices) *Directory {
	ids := slices.AppendSeq(append(make([]routing.NodeID, 0, len(others)+1), self.ID), maps.Keys(others))
	slices.Sort(ids)
	d := &Directory{Self: self, Choices: choices, All: make([]*Member, 0, len(ids))}
	for _, id := range slices.Compact(ids) {
		if id == self.ID {
			d.All = append(d.All, self)
		} else {
			d.All = append(d.All, others[id])
		}
	}
	d.roster = newRoster(self, d.All)
	d.finish(true)
	return d
}

// Revise is [New] for a directory that differs only in some members' records, and costs
// far less. It returns nil if one of them is new, or has another certificate.
func (d *Directory) Revise(self *Member, others map[routing.NodeID]*Member, choices Choices) *Directory {
	next := &Directory{Self: self, Choices: choices, All: slices.Clone(d.All), roster: d.roster, reachable: d.reachable}
	revised := append(slices.Collect(maps.Values(others)), self)
	for _, m := range revised {
		place, known := d.places[m.ID]
		if !known || d.All[place].Certificate != m.Certificate {
			return nil
		}
		next.All[place] = m
	}
	next.finish(slices.ContainsFunc(revised, func(m *Member) bool { return next.mayMoveReach(d, m) }))
	return next
}

func (d *Directory) finish(search bool) {
	if search {
		d.reachable = d.search([]routing.NodeID{d.Self.ID}, nil, true)
	}
	answers := d.answering()
	d.chooseRouters(answers)
	d.chooseExits(answers)
}

// ByID returns a member, or nil.
func (d *Directory) ByID(id routing.NodeID) *Member {
	if place, known := d.places[id]; known {
		return d.All[place]
	}
	return nil
}

// ByName returns a member, or nil.
func (d *Directory) ByName(name string) *Member {
	if i := slices.IndexFunc(d.All, func(m *Member) bool { return m.Name() == name }); i >= 0 {
		return d.All[i]
	}
	return nil
}

// NameOf returns a node's name, or its id in words if it is not known.
func (d *Directory) NameOf(id routing.NodeID) string {
	if m := d.ByID(id); m != nil {
		return m.Name()
	}
	return fmt.Sprintf("node %d", id)
}

// Owner returns the other member that has an address, or else the router of the
// longest prefix that holds it. It is nil if there is none, or if this node is one.
func (d *Directory) Owner(address netip.Addr) *Member {
	if place, known := d.byAddress[address]; known {
		return d.All[place]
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
