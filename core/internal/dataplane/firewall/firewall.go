// Package firewall decides which packets from the mesh may reach this node.
//
// A packet gets in if a rule allows it now, or if it answers a flow that this
// node began. Flows that a rule let in are remembered too, but never as a right
// of their own: they are there so that our replies are not taken for flows that
// we began. So a removed rule or a lost group takes effect at the next packet.
package firewall

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/transport/identity"
)

// Firewall is safe for concurrent use. A whole packet of a known flow takes no
// lock and allocates nothing. A nil Firewall allows everything.
//
// Every packet comes with the header that [packet.Parse] accepted for it, the
// current certificate of the node at the far end, and a reading of one monotonic
// clock, which may be a second out.
type Firewall struct {
	rules atomic.Pointer[ruleset]
	table *table
	// adoptUntil ends the time in which a segment from the far end can show that a
	// connection is older than the firewall.
	adoptUntil time.Duration
}

// New returns a firewall that knows no flow. With no rules it lets in only replies.
func New(rules []Rule) *Firewall { return newFirewall(rules, maxFlows) }

// adoptFor outlasts the pauses of a sender that has data to deliver.
const adoptFor = 10 * time.Second

// NewMidway is [New] for a node whose traffic has had no firewall until now. A
// download would stall for good if its next segment were dropped, since this node
// would never have cause to send in it again.
func NewMidway(rules []Rule, now time.Duration) *Firewall {
	f := New(rules)
	f.adoptUntil = now + adoptFor
	return f
}

func newFirewall(rules []Rule, limit int) *Firewall {
	f := &Firewall{table: newTable(limit)}
	f.SetRules(rules)
	return f
}

// SetRules replaces the rules, which must not be changed afterwards. Flows
// that this node began go on.
func (f *Firewall) SetRules(rules []Rule) { f.rules.Store(&ruleset{rules}) }

// Outbound notes a packet that this node sends, so that its replies can come in.
func (f *Firewall) Outbound(h *ippacket.Header, p []byte, to *identity.Certificate, now time.Duration) {
	if f == nil || h.Fragment.Offset != 0 || h.Message != ippacket.NotICMP && h.Message != ippacket.EchoRequest {
		return
	}
	var k key
	k.set(h, p, to.ID, outward)
	if fl := f.table.find(&k, now); fl != nil && !opening(h) {
		fl.note(h, outward, now)
		return
	}
	switch {
	case opening(h) || h.Message == ippacket.EchoRequest:
		f.table.open(&k, h, outward, ours, now)
	case h.Protocol != ippacket.TCP:
		f.table.open(&k, h, outward, presumed, now)
	case olderOfOurs(h, &k):
		f.table.open(&k, h, outward, f.guess(&k, h.Destination, h.Source, to), now)
	}
}

// opening reports whether h starts a TCP connection.
func opening(h *ippacket.Header) bool { return h.Flags&(ippacket.SYN|ippacket.ACK) == ippacket.SYN }

// olderOfOurs reports whether a packet of no known flow looks like part of a TCP
// connection that this node began before it had the firewall.
func olderOfOurs(h *ippacket.Header, k *key) bool {
	return h.Protocol == ippacket.TCP && h.Flags&(ippacket.SYN|ippacket.RST) == 0 && k.clientPorts()
}

// guess judges a connection that looks like an older one of ours. But a port that
// a rule opens to this member by number is a service's, however high it is.
func (f *Firewall) guess(k *key, remote, local netip.Addr, member *identity.Certificate) origin {
	if slices.ContainsFunc(f.rules.Load().rules, func(r Rule) bool {
		return len(r.Ports) > 0 && r.matches(TCP, remote, k.localPort, member) && r.leadsTo(local)
	}) {
		return theirs
	}
	return presumed
}

// Inbound reports whether a packet from the mesh may be delivered.
func (f *Firewall) Inbound(h *ippacket.Header, p []byte, from *identity.Certificate, now time.Duration) bool {
	switch {
	case f == nil:
		return true
	case h.SourceRouted:
		return false
	case !h.Fragmented():
		return f.admit(h, p, from, now)
	case h.Fragment.Offset != 0:
		return f.table.laterFragment(h, from.ID, now)
	}
	allowed := soundFirstFragment(h, p) && f.admit(h, p, from, now)
	f.table.firstFragment(h, len(p), from.ID, allowed, now)
	return allowed
}

// admit judges a packet that has a transport header.
func (f *Firewall) admit(h *ippacket.Header, p []byte, from *identity.Certificate, now time.Duration) bool {
	rules := f.rules.Load()
	if h.Message != ippacket.NotICMP && h.Message != ippacket.EchoReply {
		return rules.allow(h.Protocol, h.Source, h.Destination, 0, from) || f.related(h, p, from, now)
	}
	var k key
	k.set(h, p, from.ID, inward)
	if now < f.adoptUntil && olderOfOurs(h, &k) && f.table.find(&k, now) == nil {
		f.table.open(&k, h, inward, f.guess(&k, h.Source, h.Destination, from), now)
	}
	if fl := f.table.find(&k, now); fl != nil && !opening(h) {
		if !fl.ours() && !fl.granted(rules, from) && !fl.grant(rules, from, h) {
			return f.answersGroup(&k, now)
		}
		fl.note(h, inward, now)
		return true
	}
	if !rules.allow(h.Protocol, h.Source, h.Destination, h.DestinationPort, from) {
		return f.answersGroup(&k, now)
	}
	if h.Message == ippacket.NotICMP {
		f.table.open(&k, h, inward, theirs, now)
	}
	return true
}

// related reports whether p is an ICMP error about a packet that this node sent
// to the same member, in a flow that is still allowed.
func (f *Firewall) related(h *ippacket.Header, p []byte, from *identity.Certificate, now time.Duration) bool {
	var sent ippacket.Header
	quotation := ippacket.Quoted(p, h, &sent)
	if quotation == nil || sent.Source != h.Destination {
		return false
	}
	var k key
	k.set(&sent, quotation, from.ID, outward)
	fl := f.table.find(&k, now)
	return fl != nil && (fl.ours() || f.rules.Load().allow(sent.Protocol, sent.Destination, sent.Source, sent.SourcePort, from))
}
