package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/transport/identity"
)

const (
	// maxRecordName is that of a node's name, for which a domain leaves room.
	maxRecordName      = 63
	maxRecordAddresses = 16
)

// DNS answers for the names of members and records on the node's overlay addresses.
type DNS struct {
	// Domain has no dot at either end.
	Domain string
	Port   uint16
	// NoResolver is "resolver = false": the node does not register with systemd-resolved.
	NoResolver bool
}

// Record names a host that is no member, or gives a member another name.
type Record struct {
	// Name is without the domain, and may have several labels.
	Name string
	// Addresses count only if Node, a member's name, is empty.
	Addresses []netip.Addr
	Node      string
}

func (l *loader) decodeDNS(mode Mode) {
	b, dns := l.root.block("dns"), DNS{Domain: "plait", Port: 53}
	set(b, "domain", &dns.Domain, textual(parseDomain))
	set(b, "port", &dns.Port, portNumber)
	if resolver := true; set(b, "resolver", &resolver, value.asBool) {
		dns.NoResolver = !resolver
	}
	if !b.present {
		return
	}
	l.config.DNS = &dns
	if mode == ModeNone {
		l.addf(b.at, "dns answers on the node's overlay address, which mode %q does not have; remove one of them", mode)
	}
}

// decodeRecords leaves out a block with a fault in its name or its values.
func (l *loader) decodeRecords() {
	for _, b := range l.root.named("record", maxBlocks, recordName) {
		r, before := Record{Name: b.label}, l.count()
		hasAddress := setList(b, "address", &r.Addresses, maxRecordAddresses, textual(hostAddress))
		hasNode := set(b, "node", &r.Node, textual(identity.ParseName))
		switch {
		case l.count() > before:
		case hasAddress && hasNode:
			l.addf(b.where("node"), "a record has either address or node; remove one of them")
		case hasAddress && len(r.Addresses) == 0:
			l.addf(b.where("address"), "address is empty; give one, or remove the record")
		case !hasAddress && !hasNode:
			if !b.hasUnknown() && !b.partial {
				l.addf(b.at, `record needs address or node, such as address = "192.168.7.50"`)
			}
		case r.Name != "":
			slices.SortFunc(r.Addresses, netip.Addr.Compare)
			r.Addresses = slices.Compact(r.Addresses)
			l.config.Records = append(l.config.Records, r)
		}
	}
}

func recordName(text string) (string, error) {
	name := strings.ToLower(strings.TrimSpace(text))
	switch {
	case strings.HasPrefix(name, "*."):
		return "", fmt.Errorf(`%.70q needs no "*.": every name beneath a record has its addresses`, text)
	case len(name) > maxRecordName || !hostPattern.MatchString(name) || strings.HasSuffix(name, "."):
		return "", fmt.Errorf(`%.70q is not a name such as "printer" or "nas.home": use up to %d of a-z, 0-9, "-", "_" and "."`, text, maxRecordName)
	case strings.HasSuffix(name, ".plait"):
		return "", fmt.Errorf("%q would get the domain twice; write %q", text, strings.TrimSuffix(name, ".plait"))
	}
	return name, nil
}

func hostAddress(text string) (netip.Addr, error) {
	address, err := netip.ParseAddr(strings.Trim(text, "[]"))
	if address = address.Unmap(); err != nil || address.Zone() != "" || address.IsUnspecified() || address.IsMulticast() {
		return netip.Addr{}, fmt.Errorf(`a host's IP address, such as "192.168.7.50", belongs here, not %.70q; for a member, write node = "NAME"`, text)
	}
	return address, nil
}
