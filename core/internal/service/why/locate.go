package why

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/service/netif"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

// maxAsked is how many members are asked for one that this node has never seen.
const maxAsked = 32

// lookupFor outlasts a repeat of a lost query, and leaves time to find what lost it.
const lookupFor = 7 * time.Second

// checkSelf also believes peers that refuse the node, which may not have heard of its own revocation.
func (q *diagnosis) checkSelf() *fault {
	own := q.Verifier.Credentials().Certificate
	if standing, _ := q.standingOf(own, q.members); standing.lapsed() != nil {
		return standing.lapsed()
	}
	if err := own.ValidAt(q.Clock()); err != nil && q.members.CountReachable() == 1 {
		return faultf(status.CauseLocal, q.self, "this machine's clock is before the start of its certificate").advise("set the clock")
	}
	if q.members.CountReachable() > 1 {
		return nil
	}
	for _, peer := range q.Peers() {
		switch said := "the certificate of " + q.self; {
		case strings.Contains(peer.Error, said+" is revoked"):
			f := revoked(q.self)
			f.finding += ", says " + peer.Name
			return f
		case strings.Contains(peer.Error, said+" expired"):
			return faultf(status.CauseExpired, q.self, "the certificate of %s has expired, says %s", q.self, peer.Name).
				advise("if both clocks are right, run %q where the CA is", own.RenewCommand())
		}
	}
	return nil
}

// locate finds the target's address, and the member that it is at or behind.
func (q *diagnosis) locate() *fault {
	var err error
	if q.address, err = netip.ParseAddr(q.target.Host); err != nil {
		if f := q.resolve(); f != nil {
			return f
		}
	}
	self := q.members.Self
	if q.member = q.members.Owner(q.address); self.Has(q.address) || iprange.Covers(self.Clients, q.address) {
		q.member = self
	}
	switch {
	case q.member != nil:
		return nil
	case self.Owns(q.address):
		return faultf(status.CauseLocal, q.self, "%s is in this node's own subnet, so the mesh does not carry its traffic", q.address).advise("look at that network")
	case iprange.Covers(self.Certificate.Addresses, q.address):
		return q.missing(&wirepb.Whois{Address: q.address.AsSlice()}, "no member has the address "+q.address.String())
	case !q.address.IsGlobalUnicast():
		return faultf(status.CauseUnknown, q.self, "%s is no address that routes lead to", q.address).advise("name a member, or a host behind one")
	}
	if f := q.lackOfRouter(); f != nil {
		return f
	}
	if q.member = q.members.Exit(q.address); q.member != nil {
		return nil
	}
	if len(q.members.Via) > 0 {
		return q.lackOfExit()
	}
	return faultf(status.CauseUnknown, q.self, "%s is neither in the mesh nor in a member's subnet", q.address).
		advise(`grant a router its subnet with "plait ca renew --subnet", or for the internet add an exit block`)
}

func (q *diagnosis) resolve() *fault {
	ctx, cancel := context.WithTimeout(q.ctx, lookupFor)
	defer cancel()
	addresses, name := q.Resolve(ctx, q.target.Host)
	if len(addresses) > 0 {
		// A program, too, falls back to the IP version that has a route.
		usable := slices.IndexFunc(addresses, func(address netip.Addr) bool {
			return q.members.Self.AddressLike(address).IsValid() && (!q.members.Outside(address) || q.members.Exit(address) != nil)
		})
		q.address = addresses[max(usable, 0)]
		return nil
	}
	switch {
	case name != "":
		name = name[strings.LastIndex(name, ".")+1:]
		return q.missing(&wirepb.Whois{Name: name}, `no member is called "`+name+`"`)
	case len(q.members.Via) == 0:
		return faultf(status.CauseUnknown, q.self, "%s is no name of the mesh", q.target.Host).advise("give its address, or add a record block for it")
	}
	return q.failedLookup()
}

// failedLookup blames the name only if the exit is in reach, and takes this node's queries.
func (q *diagnosis) failedLookup() *fault {
	q.members = q.Plane.Directory.Load()
	i := slices.IndexFunc(underlay.ExitResolvers, func(server netip.AddrPort) bool { return q.members.Exit(server.Addr()) != nil })
	if i < 0 {
		return q.lackOfExit()
	}
	server := underlay.ExitResolvers[i]
	q.member = q.members.Exit(server.Addr())
	if f := q.followPath(); f != nil {
		return f
	}
	name := q.member.Name()
	if q.askAbout(q.members.Self.AddressLike(server.Addr()), config.ProtocolUDP, server).GetDropped() == counters.Firewall.String() {
		return faultf(status.CauseFirewall, name, "the firewall of the exit %s has no rule for name lookups from %s", name, q.self).
			advise(addRule, fmt.Sprintf("nodes = [%q] and to_internet = true", q.self))
	}
	return faultf(status.CauseUnknown, q.self, "the exit %s finds no address for %s", name, q.target.Host).
		advise("check its spelling, the exit's own name servers, and that its machine's firewall lets the mesh reach port %d", netif.ResolverPort)
}

func matches(c *identity.Certificate, who *wirepb.Whois) bool {
	address, _ := netip.AddrFromSlice(who.GetAddress())
	return c.Name == who.GetName() || (&directory.Member{Certificate: c}).Has(address)
}

func (q *diagnosis) find(who *wirepb.Whois) (Standing, bool) {
	known := q.known(q.members)
	i := slices.IndexFunc(known, func(s Standing) bool { return matches(s.Certificate, who) })
	if i < 0 {
		return Standing{}, false
	}
	return known[i], true
}

// missing explains a member that is not in the directory. Its neighbours may have refused one that never got in.
func (q *diagnosis) missing(who *wirepb.Whois, unknown string) *fault {
	standing, known := q.find(who)
	if !known {
		q.askAround(who)
		standing, known = q.find(who)
	}
	if known {
		return q.absent(standing)
	}
	if f := q.isolation(who.GetName()); f != nil {
		f.finding = unknown + " here, as " + f.finding
		return f
	}
	return faultf(status.CauseUnknown, q.self, "%s", unknown).advise(`check its spelling against "plait members"; if it is new, run "plait status" there`)
}

// askAround leaves the answers with the verifier, which keeps only what a trusted CA has signed.
func (q *diagnosis) askAround(who *wirepb.Whois) {
	var asking errgroup.Group
	asked := slices.DeleteFunc(nearestFirst(q.members), isFirstRelease)
	for _, m := range asked[:min(len(asked), maxAsked)] {
		asking.Go(func() error {
			if reply := q.inquire(m, &wirepb.Inquiry{Whois: who}, 1); len(reply.GetCertificate()) > 0 {
				_, _ = q.Verifier.Check(reply.GetCertificate())
			}
			return nil
		})
	}
	_ = asking.Wait()
}
