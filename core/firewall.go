package core

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

func (n *Node) prepareFirewall(p *plan) error {
	old, next := p.old.Firewall, p.next.Firewall
	rules := rulesAt(p.next.credentials.Certificate, next)
	switch {
	case reflect.DeepEqual(old, next) && (next == nil || reflect.DeepEqual(rules, rulesAt(p.old.credentials.Certificate, old))):
	case next == nil:
		p.change("firewall: off")
		p.onCommit(func() { n.plane.Firewall.Store(nil) })
	case p.isStart():
		p.onCommit(func() { n.plane.Firewall.Store(firewall.New(rules)) })
	case old == nil:
		p.change("firewall: on, allow rules: %d", len(next.Allow))
		p.onCommit(func() {
			if len(n.plane.Directory.Load().All) == 1 { // a newcomer has no connection to keep
				n.plane.Firewall.Store(firewall.New(rules))
			} else {
				n.plane.Firewall.Store(firewall.NewMidway(rules, clock.Now()))
			}
		})
	default:
		p.change("firewall: changed, allow rules: %d", len(next.Allow))
		p.onCommit(func() { n.plane.Firewall.Load().SetRules(rules) })
	}
	return nil
}

// rulesAt returns the rules of a block as one node enforces them. Its name and groups
// become its addresses, and the rules that are only for other nodes go.
func rulesAt(self *identity.Certificate, block *config.Firewall) (rules []firewall.Rule) {
	if block == nil {
		return nil
	}
	for _, allow := range block.Allow {
		rule := ruleOf(allow)
		rule.To = slices.Clone(allow.ToCIDRs)
		if slices.Contains(allow.ToNodes, self.Name) || slices.ContainsFunc(allow.ToGroups, func(group string) bool { return slices.Contains(self.Groups, group) }) {
			for _, own := range self.Addresses {
				rule.To = append(rule.To, iprange.Host(own.Addr()))
			}
			rule.To = append(rule.To, iprange.Multicast...)
		}
		if allow.ToInternet && self.Exit {
			rule.To = append(rule.To, iprange.Subtract(iprange.Everything, slices.Concat(self.Addresses, self.Subnets, iprange.Multicast))...)
		}
		if len(rule.To) > 0 || len(allow.ToNodes)+len(allow.ToGroups) == 0 && !allow.ToInternet {
			rules = append(rules, rule)
		}
	}
	return rules
}

// ruleOf leaves the destination open.
func ruleOf(allow config.Rule) firewall.Rule {
	rule := firewall.Rule{Protocol: firewall.Protocol(allow.Protocol), Nodes: allow.Nodes, Groups: allow.Groups, CIDRs: allow.CIDRs}
	for _, ports := range allow.Ports {
		rule.Ports = append(rule.Ports, firewall.PortRange(ports))
	}
	return rule
}

// unknownNames warns of each name and group in a config's rules that none of these has.
func unknownNames(c *config.Config, members []*identity.Certificate) (warnings []string) {
	names, groups := map[string]bool{}, map[string]bool{}
	for _, m := range members {
		names[m.Name] = true
		for _, group := range m.Groups {
			groups[group] = true
		}
	}
	check := func(block, kind string, known map[string]bool, lists ...[]string) {
		for _, name := range slices.Concat(lists...) {
			if !known[name] {
				known[name] = true // once is enough
				warnings = append(warnings, fmt.Sprintf("a %s rule names the %s %q, and no known member has that; check its spelling", block, kind, name))
			}
		}
	}
	warnings = recordWarnings(c.Records, names)
	if c.Firewall != nil {
		for _, r := range c.Firewall.Allow {
			check("firewall", "node", names, r.Nodes, r.ToNodes)
			check("firewall", "group", groups, r.Groups, r.ToGroups)
		}
	}
	for _, t := range c.Traffic {
		check("traffic", "node", names, t.ToNodes)
		check("traffic", "group", groups, t.ToGroups)
	}
	return warnings
}

// ruleWarnings is about the node's own rules, once it has met the network. Those of a
// policy were checked against the CA's register, which knows more.
func (n *Node) ruleWarnings(own *config.Config) []string {
	if own.Firewall == nil && len(own.Traffic)+len(own.Records) == 0 || n.plane.Directory.Load().CountReachable() < 2 {
		return nil
	}
	return unknownNames(own, append(n.archive.Certificates(), n.verifier.Credentials().Certificate))
}
