package config

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/hashicorp/hcl/v2"

	"github.com/plait-mesh/plait/core/internal/base/hcltext"
	"github.com/plait-mesh/plait/core/internal/base/target"
	"github.com/plait-mesh/plait/transport/identity"
)

// policyBlocks are those that a policy shares with a node's config, in the order of
// their decoding. merge edits a copy of the node's config, whose lists it must not change.
var policyBlocks = []struct {
	decode func(*loader)
	merge  func(c, policy *Config)
}{
	{(*loader).decodeStrategies, func(c, policy *Config) {
		if policy.ChoosesStrategy() && !c.ChoosesStrategy() {
			c.Strategies, c.origin.strategies = policy.Strategies, policy.origin.strategies
		}
	}},
	{(*loader).decodeTraffic, func(c, policy *Config) {
		c.Traffic = ownFirst(c.Traffic, policy.Traffic, func(t Traffic) string { return t.Name })
	}},
	{(*loader).decodeFirewall, func(c, policy *Config) {
		if policy.Firewall != nil {
			c.Firewall = &Firewall{Allow: slices.Concat(cmp.Or(c.Firewall, &Firewall{}).Allow, policy.Firewall.Allow)}
		}
	}},
	{(*loader).decodeRecords, func(c, policy *Config) {
		c.Records = ownFirst(c.Records, policy.Records, func(r Record) string { return r.Name })
	}},
	{(*loader).decodeMulticast, mergeMulticast},
}

// ownFirst leaves out the policy's blocks that have the name of one of the node's own.
func ownFirst[T any](own, policy []T, name func(T) string) []T {
	return slices.Concat(own, slices.DeleteFunc(slices.Clone(policy), func(block T) bool {
		return slices.ContainsFunc(own, func(other T) bool { return name(other) == name(block) })
	}))
}

// Policy is what one file says for a whole network.
type Policy struct {
	// Blocks is [Default] with the policy's blocks. [Config.Resolve] checks their settings.
	Blocks *Config
	Tests  []PolicyTest
	// Text is the file's, in UTF-8.
	Text string
}

// PolicyTest is what the firewall must do with one sender's traffic.
type PolicyTest struct {
	Name string
	// From is a node's name, or an address.
	From            string
	Allowed, Denied []Target
}

// Target is somewhere to send to.
type Target struct {
	// Host is a node's name, or an address.
	Host string
	// Protocol is ICMP, for a ping, if there is no port.
	Protocol Protocol
	Port     uint16
}

func (t Target) String() string {
	switch t.Protocol {
	case ProtocolICMP:
		return t.Host
	case ProtocolUDP:
		return joinAddress(t.Host, t.Port) + "/udp"
	}
	return joinAddress(t.Host, t.Port)
}

// ParsePolicy reads a policy, and nothing else: no file, and no environment. name
// stands for it in errors.
//
// The error is an [*Errors]. With it comes all that could be read, which is safe to
// enforce: its firewall allows no more than the text does. So a node can take
// most of a policy that was written for a later release.
func ParsePolicy(name string, text []byte) (*Policy, error) {
	l := newLoader(name)
	l.isPolicy, l.root.at.Filename = true, name
	if len(hcltext.Decode(text)) > identity.MaxPolicy {
		l.refuse(faultf(l.root.at, "the policy is too large: the limit is %d KiB", identity.MaxPolicy>>10))
	} else {
		l.parseFile(name, text)
	}
	for _, block := range policyBlocks {
		block.decode(l)
	}
	p := &Policy{Blocks: l.config, Tests: l.decodeTests(), Text: l.texts[name]}
	if l.broken && l.config.Firewall == nil {
		l.config.Firewall = &Firewall{}
	}
	l.config.origin.pluginsUnknown = false
	return p, l.reportAllUnknown()
}

func (l *loader) decodeTests() (tests []PolicyTest) {
	for _, b := range l.root.named("test", maxBlocks, func(text string) (string, error) { return printable(text), nil }) {
		t := PolicyTest{Name: b.label}
		set(b, "from", &t.From, textual(nameOrAddress))
		setList(b, "allowed", &t.Allowed, maxItems, textual(parseTarget))
		setList(b, "denied", &t.Denied, maxItems, textual(parseTarget))
		if b.require("from", `"laptop"`); b.attributes["denied"] == nil {
			b.require("allowed", `["office:22"]`)
		}
		tests = append(tests, t)
	}
	return tests
}

func nameOrAddress(text string) (string, error) { return target.Host(text, identity.ParseName) }

func parseTarget(text string) (Target, error) {
	t, ok := target.Parse(text, identity.ParseName)
	if !ok {
		return Target{}, fmt.Errorf(`%.70q is not a target; write "db:5432", "10.99.0.2:53/udp", or "db" for a ping`, text)
	}
	return Target{Host: t.Host, Protocol: Protocol(t.Protocol), Port: t.Port}, nil
}

// ChoosesStrategy reports whether the strategies are the config's own choice, and
// not the default. A policy does not replace such a choice.
func (c *Config) ChoosesStrategy() bool {
	return c.origin != nil && len(c.origin.strategies) > 0 ||
		len(c.Strategies) != 1 || c.Strategies[0].Name != defaultStrategy || c.Strategies[0].Settings != nil
}

// Under returns a copy of the config with a policy's blocks in it.
func (c *Config) Under(p *Policy) *Config {
	merged, from := *c, *cmp.Or(c.origin, &origin{plugins: map[string]hcl.Range{}})
	merged.origin, from.texts = &from, maps.Clone(p.Blocks.origin.texts)
	if c.origin != nil {
		maps.Copy(from.texts, c.origin.texts)
	}
	for _, block := range policyBlocks {
		block.merge(&merged, p.Blocks)
	}
	return &merged
}
