package identity

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/internal/iprange"
)

// Register is a CA's memory of what it has handed out.
type Register struct {
	// Entries has every node, revoked or not, in order of first issue.
	Entries []Entry
	// Lists is the number of the latest revocation list.
	Lists uint64
	// Unnamed has the revocations for which the CA has lost the certificate.
	Unnamed []Unnamed
	// Superseded has, by id, the start of a node's earliest certificate that still holds.
	Superseded map[uint32]time.Time
}

// Unnamed is a node that a CA knows only from one of its revocation lists.
type Unnamed struct {
	// Issuer is the fingerprint of the CA that signed the list.
	Issuer  string
	ID      uint32
	Revoked time.Time
}

// Entry is one node in a [Register].
type Entry struct {
	// Certificate is the node's latest.
	Certificate *Certificate
	// Revoked is zero unless the node is revoked.
	Revoked time.Time
}

func (e Entry) holder() string {
	if e.Revoked.IsZero() {
		return "node " + e.Certificate.Name
	}
	return "the revoked node " + e.Certificate.Name
}

func (r Register) clone() Register {
	r.Entries, r.Unnamed = slices.Clone(r.Entries), slices.Clone(r.Unnamed)
	r.Superseded = maps.Clone(r.Superseded)
	return r
}

func (r *Register) supersede(id uint32, before time.Time) {
	if r.Superseded == nil {
		r.Superseded = map[uint32]time.Time{}
	}
	if before.After(r.Superseded[id]) {
		r.Superseded[id] = before.UTC()
	}
}

// find prefers a node that is not revoked, as a change of key leaves two with one name.
func (r Register) find(text string) (*Entry, error) {
	name, err := ParseName(text)
	if err != nil {
		return nil, err
	}
	var found *Entry
	for i := range r.Entries {
		if r.Entries[i].Certificate.Name == name && (found == nil || !found.Revoked.IsZero()) {
			found = &r.Entries[i]
		}
	}
	if found != nil {
		return found, nil
	}
	return nil, fmt.Errorf(`this CA has no node %s; "plait ca list" shows those that it has`, name)
}

func (r Register) checkName(name string) error {
	entry, _ := r.find(name)
	switch {
	case entry == nil:
		return nil
	case entry.Revoked.IsZero():
		return fmt.Errorf(`name %s is already taken; choose another, or renew that node with %q`, name, entry.Certificate.RenewCommand())
	}
	return fmt.Errorf("name %s is already taken by a revoked node, and is never used again; choose another", name)
}

func (r Register) checkKey(key ed25519.PublicKey, name string) error {
	for _, entry := range r.Entries {
		if (entry.Certificate.Name != name || !entry.Revoked.IsZero()) && entry.Certificate.PublicKey.Equal(key) {
			return fmt.Errorf(`that key already belongs to %s; make another with "plait keygen"`, entry.holder())
		}
	}
	return nil
}

// freeID returns the wanted id if it is free, or for zero the lowest that is.
func (r Register) freeID(wanted uint32) (uint32, error) {
	if wanted == math.MaxUint32 {
		return 0, fmt.Errorf("id %d is reserved; choose another", wanted)
	}
	taken := make(map[uint32]bool, len(r.Entries))
	for _, entry := range r.Entries {
		if entry.Certificate.ID == wanted {
			return 0, fmt.Errorf("id %d is already taken by %s; choose another", wanted, entry.holder())
		}
		taken[entry.Certificate.ID] = true
	}
	for _, node := range r.Unnamed {
		if node.ID == wanted {
			return 0, fmt.Errorf("id %d is already taken by a revoked node; choose another", wanted)
		}
		taken[node.ID] = true
	}
	id := max(wanted, 1)
	for taken[id] {
		id++
	}
	return id, nil
}

// freeAddresses returns the wanted addresses if they are free, with the lowest
// free one of each network that they leave out, in the order of the networks.
func (r Register) freeAddresses(networks []netip.Prefix, wanted []netip.Addr) ([]netip.Prefix, error) {
	taken := make(map[netip.Addr]*Entry, len(r.Entries))
	for i, entry := range r.Entries {
		for _, address := range entry.Certificate.Addresses {
			taken[address.Addr()] = &r.Entries[i]
		}
	}
	for _, addr := range wanted {
		if !addr.IsValid() {
			return nil, errors.New("an address is not valid")
		}
		if entry := taken[addr]; entry != nil {
			return nil, fmt.Errorf("address %s is already taken by %s; choose another", addr, entry.holder())
		}
		if !iprange.Covers(networks, addr) {
			return nil, outside(addr, networks)
		}
	}
	var addresses []netip.Prefix
	for _, network := range networks {
		chosen := slices.DeleteFunc(distinct(wanted), func(addr netip.Addr) bool { return !network.Contains(addr) })
		if len(chosen) == 0 {
			addr := network.Addr().Next()
			for taken[addr] != nil {
				addr = addr.Next()
			}
			if !iprange.Assignable(network, addr) {
				return nil, fmt.Errorf("network %s has no free address; more nodes need a CA with a wider network", network)
			}
			chosen = append(chosen, addr)
		}
		for _, addr := range chosen {
			addresses = append(addresses, netip.PrefixFrom(addr, network.Bits()))
		}
	}
	return addresses, nil
}
