// Package directory knows the nodes of the network, from their signed records.
package directory

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/gaissmai/bart"
	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// Limits on what is taken from one record.
const (
	maxListed     = 64
	maxNeighbours = 1024
)

// Member is one node. It does not change once made.
type Member struct {
	keys.Remote
	Certificate *identity.Certificate
	Endpoints   []string
	// Strategies are in its config; Needs are others that its traffic still follows.
	Strategies, Needs []string
	// Neighbours has the round trip of each of its links.
	Neighbours map[routing.NodeID]time.Duration
}

// Parse reads a member's record.
func Parse(certificate *identity.Certificate, data []byte) (*Member, error) {
	var record wirepb.Member
	if err := proto.Unmarshal(data, &record); err != nil {
		return nil, err
	}
	if len(record.GetSessionKey()) != keys.KeySize {
		return nil, errors.New("it has no session key")
	}
	m := &Member{
		Remote:      keys.Remote{ID: routing.NodeID(certificate.ID), Key: [keys.KeySize]byte(record.GetSessionKey())},
		Certificate: certificate,
		Endpoints:   first(record.GetEndpoints(), maxListed),
		Strategies:  first(record.GetStrategies(), maxListed),
		Needs:       first(record.GetNeeds(), maxListed),
		Neighbours:  map[routing.NodeID]time.Duration{},
	}
	for _, n := range first(record.GetNeighbours(), maxNeighbours) {
		m.Neighbours[routing.NodeID(n.GetNode())] = time.Duration(n.GetRoundTripUs()) * time.Microsecond
	}
	return m, nil
}

func first[T any](list []T, limit int) []T { return slices.Clone(list[:min(len(list), limit)]) }

// Record encodes the member. Equal members give equal bytes.
func (m *Member) Record() []byte {
	record := &wirepb.Member{SessionKey: m.Key[:], Endpoints: m.Endpoints, Strategies: m.Strategies, Needs: m.Needs}
	for _, id := range slices.Sorted(maps.Keys(m.Neighbours)) {
		record.Neighbours = append(record.Neighbours, &wirepb.Neighbour{Node: uint32(id), RoundTripUs: uint32(m.Neighbours[id] / time.Microsecond)})
	}
	return wirepb.Marshal(record)
}

// Name is the one in its certificate.
func (m *Member) Name() string { return m.Certificate.Name }

// Has reports whether an overlay address is its own.
func (m *Member) Has(address netip.Addr) bool {
	for _, own := range m.Certificate.Addresses {
		if own.Addr() == address {
			return true
		}
	}
	return false
}

// Owns reports whether an address is its own, or in a subnet that it may route to.
func (m *Member) Owns(address netip.Addr) bool {
	return m.Has(address) || covers(m.Certificate.Subnets, address)
}

func covers(prefixes []netip.Prefix, address netip.Addr) bool {
	for _, prefix := range prefixes {
		if prefix.Contains(address) {
			return true
		}
	}
	return false
}

// Directory is the members at one moment. It does not change once made.
type Directory struct {
	Self *Member
	// All has every member, this node too, in order of id.
	All []*Member
	// Subnets are those that other reachable members route to.
	Subnets []netip.Prefix
	// Declined are the addresses that get no router.
	Declined []netip.Prefix

	byID      map[routing.NodeID]*Member
	byAddress map[netip.Addr]*Member
	routers   bart.Table[*Member] // nil for this node's own subnets

	reachable map[routing.NodeID]bool
}

// New indexes the members.
func New(self *Member, others map[routing.NodeID]*Member, declined []netip.Prefix) *Directory {
	size := len(others) + 1
	d := &Directory{
		Self:      self,
		byID:      make(map[routing.NodeID]*Member, size),
		byAddress: make(map[netip.Addr]*Member, size*len(self.Certificate.Addresses)),
		Declined:  declined,
		reachable: make(map[routing.NodeID]bool, size),
	}
	maps.Copy(d.byID, others)
	d.byID[self.ID], d.reachable[self.ID] = self, true
	d.All = slices.SortedFunc(maps.Values(d.byID), func(a, b *Member) int { return cmp.Compare(a.ID, b.ID) })

	for queue := []*Member{self}; len(queue) > 0; queue = queue[1:] {
		for id := range queue[0].Neighbours {
			if !d.reachable[id] && d.Linked(queue[0].ID, id) {
				d.reachable[id] = true
				queue = append(queue, d.byID[id])
			}
		}
	}

	// Of two members with one subnet, or from two CAs one address, the lower id has it.
	for _, m := range slices.Backward(d.All) {
		if m == self {
			continue
		}
		for _, own := range m.Certificate.Addresses {
			d.byAddress[own.Addr()] = m
		}
		for _, subnet := range m.Certificate.Subnets {
			if d.reachable[m.ID] {
				d.routers.Insert(subnet, m)
			}
		}
	}
	for _, subnet := range self.Certificate.Subnets {
		d.routers.Insert(subnet, nil)
	}
	for subnet, router := range d.routers.AllSorted() {
		if router != nil {
			d.Subnets = append(d.Subnets, subnet)
		}
	}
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
	if covers(d.Declined, address) {
		return nil
	}
	m, _ := d.routers.Lookup(address)
	return m
}

// Captures reports whether datagrams for an address could be routed into the mesh.
func (d *Directory) Captures(address netip.Addr) bool {
	return covers(d.Self.Certificate.Addresses, address) || d.Owner(address) != nil
}

// Linked reports whether both nodes list a link between them.
func (d *Directory) Linked(a, b routing.NodeID) bool {
	first, second := d.byID[a], d.byID[b]
	if first == nil || second == nil {
		return false
	}
	_, out := first.Neighbours[b]
	_, back := second.Neighbours[a]
	return out && back
}

// Reachable reports whether links join a member to this node.
func (d *Directory) Reachable(id routing.NodeID) bool { return d.reachable[id] }

// CountReachable includes this node.
func (d *Directory) CountReachable() int { return len(d.reachable) }
