package core

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/service/dns"
)

// prepareNames gives the name server and the proxy their records.
func (n *Node) prepareNames(p *plan) error {
	if reflect.DeepEqual(p.old.Records, p.next.Records) {
		return nil
	}
	before := len(p.changes)
	compare(p, "record", p.old.Records, p.next.Records, func(r config.Record) string { return r.Name }, func(label string, old, next config.Record) {
		differs(p, label, targetOf(old), targetOf(next))
	})
	if len(p.changes) == before {
		p.change("records: in another order")
	}
	var records []dns.Record
	for _, r := range p.next.Records {
		records = append(records, dns.Record{Name: r.Name, Node: r.Node, Addresses: r.Addresses})
	}
	p.onCommit(func() {
		if n.names.SetRecords(records); n.resolver != nil && !p.isStart() {
			n.resolver.Flush()
		}
	})
	return nil
}

func targetOf(r config.Record) string { return cmp.Or(r.Node, strings.Join(texts(r.Addresses), ", ")) }

// replacesRecord reports whether a node's own records hide one of the policy's.
func replacesRecord(own, policy []config.Record) bool {
	names := map[string]bool{}
	for _, r := range own {
		names[r.Name] = true
	}
	return slices.ContainsFunc(policy, func(r config.Record) bool { return names[r.Name] })
}

// recordWarnings holds records against the names of all members.
func recordWarnings(records []config.Record, members map[string]bool) (warnings []string) {
	for _, r := range records {
		if members[r.Name] {
			warnings = append(warnings, fmt.Sprintf("record %q has the name of a member, which comes first; give it another", r.Name))
		} else if r.Node != "" && !members[r.Node] {
			warnings = append(warnings, fmt.Sprintf("record %q names the node %q, and no known member has that; check its spelling", r.Name, r.Node))
		}
	}
	return warnings
}

// nameWarnings tells why a name will not resolve on this machine.
func (n *Node) nameWarnings(own *config.Config) (warnings []string) {
	if len(own.Records) > 0 && own.DNS == nil && own.Proxy.SOCKS == "" {
		warnings = append(warnings, "the record blocks have no effect, as the node answers no queries; add dns {}")
	}
	if n.resolver != nil {
		warnings = append(warnings, n.resolver.Warnings()...)
	}
	return warnings
}

// resolve finds the host that a client of the proxy has named.
func (n *Node) resolve(ctx context.Context, host string) []netip.Addr {
	c := n.history.Load().config
	if name, ok := meshName(host, c.DNS); ok {
		return n.names.Addresses(name)
	} else if c.Exit != nil {
		return n.resolveByExit(ctx, host)
	}
	return nil
}

// meshName takes the config's domain, or else the default one, off a host's name.
// Only a name of one label may do without.
func meshName(host string, settings *config.DNS) (name string, ok bool) {
	if settings != nil {
		if name, ok = strings.CutSuffix(host, "."+settings.Domain); ok {
			return name, true
		}
	}
	name, ok = strings.CutSuffix(host, ".plait")
	return name, ok || !strings.Contains(host, ".")
}

// memberNames looks members up in whatever directory is current.
type memberNames struct{ plane *dataplane.Plane }

func (n memberNames) Addresses(name string) (addresses []netip.Addr) {
	if m := n.plane.Directory.Load().ByName(name); m != nil {
		for _, own := range m.Certificate.Addresses {
			addresses = append(addresses, own.Addr())
		}
	}
	return addresses
}

func (n memberNames) Name(address netip.Addr) (string, bool) {
	directory := n.plane.Directory.Load()
	m := directory.Self
	if !m.Has(address) {
		m = directory.Owner(address)
	}
	if m == nil || !m.Has(address) {
		return "", false
	}
	return m.Name(), true
}

func (n memberNames) Self() string { return n.plane.Directory.Load().Self.Name() }

func (n memberNames) Networks() []netip.Prefix {
	return n.plane.Directory.Load().Self.Certificate.Addresses
}
