package identity

import (
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// AddRevocations takes in a list that the CA signed, and may have forgotten. It
// returns the ids that were not on record as revoked.
func (r *Register) AddRevocations(list *Revocations) (news []uint32) {
	r.Lists = max(r.Lists, list.Number)
	for id, before := range list.superseded {
		r.supersede(id, before)
	}
	known := r.revokedBy(list.Issuer)
	for _, id := range list.IDs() {
		if known[id] || !validID(id) {
			continue
		}
		news = append(news, id)
		if at := list.ids[id].UTC(); !r.revokeID(list.Issuer, id, at) {
			r.Unnamed = append(r.Unnamed, Unnamed{Issuer: list.Issuer, ID: id, Revoked: at})
		}
	}
	return news
}

// revokedBy returns the ids that belong on a CA's list.
func (r Register) revokedBy(issuer string) map[uint32]bool {
	ids := map[uint32]bool{}
	for _, entry := range r.Entries {
		if !entry.Revoked.IsZero() && entry.Certificate.Issuer == issuer {
			ids[entry.Certificate.ID] = true
		}
	}
	for _, node := range r.Unnamed {
		if node.Issuer == issuer {
			ids[node.ID] = true
		}
	}
	return ids
}

// revokeID marks every entry with an id, and reports whether one of them has a
// certificate from the issuer.
func (r *Register) revokeID(issuer string, id uint32, at time.Time) (found bool) {
	for i := range r.Entries {
		if entry := &r.Entries[i]; entry.Certificate.ID == id {
			found = found || entry.Certificate.Issuer == issuer
			if entry.Revoked.IsZero() {
				entry.Revoked = at
			}
		}
	}
	return found
}

// AddCertificate takes in a certificate that the CA signed, and may have
// forgotten. It reports whether that is a new node's, or later than the one on
// record. A node whose name, id or address was since given to another is
// entered too: see [Register.Conflicts].
func (r *Register) AddCertificate(c *Certificate) (changed bool) {
	i := slices.IndexFunc(r.Entries, func(e Entry) bool {
		return e.Certificate.ID == c.ID && e.Certificate.Name == c.Name && slices.Equal(e.Certificate.Addresses, c.Addresses)
	})
	if i < 0 {
		entry := Entry{Certificate: c}
		if twin := slices.IndexFunc(r.Entries, func(e Entry) bool { return e.Certificate.ID == c.ID }); twin >= 0 {
			entry.Revoked = r.Entries[twin].Revoked
		}
		r.Entries = append(r.Entries, entry)
	} else if old := r.Entries[i].Certificate; old.Issuer != c.Issuer || c.NotBefore.After(old.NotBefore) {
		r.Entries[i].Certificate = c
	} else {
		return false
	}
	if i := slices.IndexFunc(r.Unnamed, func(u Unnamed) bool { return u.Issuer == c.Issuer && u.ID == c.ID }); i >= 0 {
		r.revokeID(c.Issuer, c.ID, r.Unnamed[i].Revoked)
		r.Unnamed = slices.Delete(r.Unnamed, i, i+1)
	}
	return true
}

// Conflicts describes each pair of nodes, neither revoked, that share a name, an
// id or an address, and says how to part them. Only a CA that went on issuing
// after it had lost part of its register has any.
func (r Register) Conflicts() (conflicts []string) {
	names, ids, addresses := map[string]*Certificate{}, map[uint32]*Certificate{}, map[netip.Prefix]*Certificate{}
	for _, entry := range r.Entries {
		if !entry.Revoked.IsZero() {
			continue
		}
		c := entry.Certificate
		const both = "which cuts off both, and issue each anew under another name"
		shared := slices.IndexFunc(c.Addresses, func(a netip.Prefix) bool { return addresses[a] != nil })
		switch {
		case names[c.Name] != nil:
			conflicts = append(conflicts, fmt.Sprintf("two nodes are named %s; revoke that name, %s", c.Name, both))
		case ids[c.ID] != nil:
			conflicts = append(conflicts, fmt.Sprintf("%s and %s both have id %d; revoke either, %s", ids[c.ID].Name, c.Name, c.ID, both))
		case shared >= 0:
			conflicts = append(conflicts, fmt.Sprintf("%s and %s both have address %s; revoke one, and issue it anew under another name",
				addresses[c.Addresses[shared]].Name, c.Name, c.Addresses[shared].Addr()))
		}
		names[c.Name], ids[c.ID] = c, c
		for _, address := range c.Addresses {
			addresses[address] = c
		}
	}
	return conflicts
}
