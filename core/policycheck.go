package core

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

// CheckPolicy runs a policy's tests on the firewall that each of these members would
// have, and returns every failure. It warns of names and groups that none of them has.
func CheckPolicy(p *config.Policy, members []*identity.Certificate) (warnings []string, err error) {
	var failures []error
	for _, test := range p.Tests {
		for i, target := range slices.Concat(test.Allowed, test.Denied) {
			if err := expect(i < len(test.Allowed), p.Blocks.Firewall, members, test.From, target); err != nil {
				failures = append(failures, fmt.Errorf("test %q: %w", test.Name, err))
			}
		}
	}
	return unknownNames(p.Blocks, members), errors.Join(failures...)
}

// end is an address, at a member that has it, routes to it, or is an exit to it. A multicast
// group is at every member.
type end struct {
	member  *identity.Certificate
	address netip.Addr
}

func endsOf(host string, members []*identity.Certificate) (ends []end, err error) {
	address, notAddress := netip.ParseAddr(host)
	for _, m := range members {
		if notAddress == nil && (address.IsMulticast() || (&directory.Member{Certificate: m}).Owns(address)) {
			ends = append(ends, end{m, address})
		}
		for _, own := range m.Addresses {
			if m.Name == host {
				ends = append(ends, end{m, own.Addr()})
			}
		}
	}
	if len(ends) == 0 && notAddress == nil && iprange.IsPublic(address) {
		for _, m := range members {
			if m.Exit {
				ends = append(ends, end{m, address})
			}
		}
	}
	if len(ends) == 0 {
		return nil, fmt.Errorf("no member is %s, or routes to it", host)
	}
	return ends, nil
}

// expect tries every pair of addresses. A target is allowed if one gets through, and so
// denied only if none does.
func expect(allowed bool, block *config.Firewall, members []*identity.Certificate, from string, target config.Target) error {
	sources, fromErr := endsOf(from, members)
	destinations, toErr := endsOf(target.Host, members)
	if err := errors.Join(fromErr, toErr); err != nil {
		return err
	}
	for _, to := range destinations {
		rules := rulesAt(to.member, block)
		for _, source := range sources {
			if source.address.Is4() != to.address.Is4() ||
				block != nil && !firewall.Try(rules, source.member, source.address, firewall.Protocol(target.Protocol), netip.AddrPortFrom(to.address, target.Port)) {
				continue
			}
			if allowed {
				return nil
			}
			return fmt.Errorf("%s can reach %s, which should be denied", from, target)
		}
	}
	if allowed {
		return fmt.Errorf("%s cannot reach %s, which should be allowed", from, target)
	}
	return nil
}
