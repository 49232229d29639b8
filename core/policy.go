package core

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/member/policy"
	"github.com/plait-mesh/plait/core/internal/strategy"
	"github.com/plait-mesh/plait/transport/identity"
)

// StoredPolicy returns the policy that [Start] would find, or nil.
func StoredPolicy(c *config.Config, trust *identity.Trust) (*identity.Policy, error) {
	return policy.Stored(stateDirs(c), trust)
}

// followPolicy moves the node to the latest policy. That is a reload which reads no file:
// the config, the credentials and the running plugins stay as they were loaded.
func (n *Node) followPolicy() error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.ctx.Err() != nil || n.current.credentials == nil {
		return nil // it has stopped, or failed to start
	}
	latest := n.policy.Latest()
	if policy.Same(latest, n.current.policy.Policy) {
		return nil
	}
	// A plugin may take seconds to start, and the access rules do not wait for that.
	if len(n.current.own.Plugins) > 0 {
		if err := n.commitPolicy(latest, policyRules); err != nil {
			return err
		}
	}
	return n.commitPolicy(latest, policyWhole)
}

func (n *Node) commitPolicy(signed *identity.Policy, scope scope) error {
	old := n.current
	p := &plan{old: old, next: &setup{Config: old.own, own: old.own, credentials: old.credentials}, scope: scope}
	defer p.abort()
	err := n.loadPolicy(n.ctx, p, signed)
	if err == nil {
		err = n.prepare(p)
	}
	if err == nil {
		err = n.commit(p)
	}
	if err != nil {
		return fmt.Errorf("policy %d could not be applied: %s", signed.Number, headline(err))
	}
	past := *n.history.Load()
	if past.config = p.next.Config; len(p.changes) > 0 {
		past.generation++
		n.log.Info("policy applied", "number", signed.Number, "generation", past.generation, "changes", strings.Join(p.changes, "; "))
	}
	n.history.Store(&past)
	return nil
}

// loadPolicy puts p.next under a policy, which may be nil, and loads its strategies.
// What the node cannot take of the policy is no error, but goes in its report.
func (n *Node) loadPolicy(ctx context.Context, p *plan, signed *identity.Policy) error {
	next, own := p.next, p.next.own
	next.policy = policy.Outcome{Policy: signed, Declined: own.NoPolicy}
	if signed == nil || own.NoPolicy {
		return n.loadStrategies(ctx, p)
	}
	parsed, err := config.ParsePolicy(fmt.Sprint("policy ", signed.Number), signed.Text)
	if next.Config = own.Under(parsed); err != nil {
		next.policy.Failure = headline(err)
	}
	next.policy.Overrides = overrides(own, parsed.Blocks)
	switch {
	case p.scope == policyRules:
		next.Strategies, next.strategies, next.policy = p.old.Strategies, p.old.strategies, p.old.policy
		return nil
	case own.ChoosesStrategy() || !parsed.Blocks.ChoosesStrategy():
		return n.loadStrategies(ctx, p)
	}
	return n.loadPolicyStrategies(ctx, p)
}

// overrides names where a node departs from the policy, or lets in more.
func overrides(own, blocks *config.Config) (names []string) {
	if own.ChoosesStrategy() && blocks.ChoosesStrategy() {
		names = append(names, "strategy")
	}
	if own.Firewall != nil && len(own.Firewall.Allow) > 0 && blocks.Firewall != nil {
		names = append(names, "firewall")
	}
	if len(own.Traffic) > 0 && len(blocks.Traffic) > 0 {
		names = append(names, "traffic")
	}
	if replacesRecord(own.Records, blocks.Records) {
		names = append(names, "record")
	}
	if (len(own.Multicast.Groups) > 0 || own.Multicast.Rate > 0) && len(blocks.Multicast.Groups) > 0 {
		names = append(names, "multicast")
	}
	return names
}

// loadPolicyStrategies takes those that the node can run. If there is none, it goes on with
// those that it has, or at its start with the default.
func (n *Node) loadPolicyStrategies(ctx context.Context, p *plan) error {
	next, named := p.next, p.next.Strategies
	next.Strategies = nil
	for _, s := range named {
		wanted, err := n.tryStrategy(ctx, p, s)
		if err != nil {
			var running bool
			if wanted, running = p.old.strategy(s.Name); running && p.scope == wholeConfig && p.old.policy.Failure == "" && policy.Same(p.old.policy.Policy, next.policy.Policy) {
				return err // it is the node's own change that breaks it
			}
			next.policy.Failure = cmp.Or(next.policy.Failure, headline(err))
			switch source := n.builtIn[s.Name]; {
			case running:
			case source != nil: // other settings still route with the neighbours
				wanted = strategy.Wanted{Source: source, Settings: source.Definition().Defaults()}
			default:
				continue
			}
		}
		next.Strategies, next.strategies = append(next.Strategies, s), append(next.strategies, wanted)
	}
	switch {
	case len(next.strategies) > 0:
	case p.isStart():
		next.Strategies = next.own.Strategies
		return n.loadStrategies(ctx, p)
	default:
		next.Strategies, next.strategies = p.old.Strategies, p.old.strategies
	}
	return nil
}

// tryStrategy loads one strategy of p.next, and leaves nothing behind if that fails.
func (n *Node) tryStrategy(ctx context.Context, p *plan, s config.Strategy) (strategy.Wanted, error) {
	alone := *p.next.Config
	alone.Strategies = []config.Strategy{s}
	trial := &plan{old: p.old, next: &setup{Config: &alone}, scope: p.scope}
	err := n.loadStrategies(ctx, trial)
	if err == nil {
		err = n.preparePlugins(trial)
	}
	if err != nil {
		trial.abort()
		return strategy.Wanted{}, err
	}
	p.onAbort(trial.abort)
	return trial.next.strategies[0], nil
}

// preparePolicy is the last stage, so that the node claims nothing before it is in force.
func (n *Node) preparePolicy(p *plan) error {
	old, next := p.old.policy, p.next.policy
	differs(p, "policy.accept", !old.Declined, !next.Declined)
	if !policy.Same(old.Policy, next.Policy) && next.Policy != nil {
		p.change("policy: number %d", next.Policy.Number)
	}
	if next.Failure != "" && next.Failure != old.Failure {
		p.change("policy: in force but for %s", next.Failure)
	}
	p.onCommit(func() { n.policy.Applied(next) })
	return nil
}
