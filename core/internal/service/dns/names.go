package dns

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"
)

// Members knows the network's members. Its methods are called from several goroutines.
type Members interface {
	// Addresses returns those of the member with this lower-case name, if there is one.
	Addresses(name string) []netip.Addr
	// Name returns that of the member whose own address this is.
	Name(netip.Addr) (string, bool)
	// Self is this node's name.
	Self() string
	// Networks are the overlay's.
	Networks() []netip.Prefix
}

// Record names a host that is no member, or else is another name of the member Node.
type Record struct {
	Name, Node string
	Addresses  []netip.Addr
}

// Names are those of members and records, in lower case and without the domain.
// Its methods are safe for concurrent use.
type Names struct {
	// Clients may be set before the first [Serve].
	Clients Clients

	members Members
	records atomic.Pointer[recordSet]
}

type recordSet struct {
	byName    map[string]Record
	byAddress map[netip.Addr]string
	// enclosing has each name with a record beneath it.
	enclosing map[string]bool
}

// NewNames starts with no records.
func NewNames(members Members) *Names {
	n := &Names{members: members}
	n.SetRecords(nil)
	return n
}

// SetRecords replaces the records. Of several with one address, the first gives it its name.
func (n *Names) SetRecords(records []Record) {
	set := &recordSet{byName: map[string]Record{}, byAddress: map[netip.Addr]string{}, enclosing: map[string]bool{}}
	for _, record := range slices.Backward(records) {
		set.byName[record.Name] = record
		for _, address := range record.Addresses {
			set.byAddress[address] = record.Name
		}
		for _, start := range dns.Split(record.Name) {
			if start > 0 {
				set.enclosing[record.Name[start:]] = true
			}
		}
	}
	n.records.Store(set)
}

// Addresses returns those of the member or record with this name, or else of the nearest
// one above it. No record can take a member's own name.
func (n *Names) Addresses(name string) []netip.Addr {
	set := n.records.Load()
	for _, start := range dns.Split(name) {
		if addresses := n.members.Addresses(name[start:]); len(addresses) > 0 {
			return addresses
		}
		if record, ok := set.byName[name[start:]]; ok && record.Node != "" {
			return n.members.Addresses(record.Node)
		} else if ok {
			return record.Addresses
		}
	}
	return nil
}

// of returns the name of an address.
func (n *Names) of(address netip.Addr) (string, bool) {
	if name, ok := n.members.Name(address); ok {
		return name, true
	}
	name, ok := n.records.Load().byAddress[address]
	return name, ok && len(n.members.Addresses(name)) == 0
}

// encloses reports whether a record lies beneath a name, which must then exist (RFC 8020).
func (n *Names) encloses(name string) bool { return n.records.Load().enclosing[name] }
