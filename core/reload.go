package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/internal/member/policy"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/service/admin"
	"github.com/plait-mesh/plait/core/internal/strategy"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

// ReloadOptions say what [Node.Reload] is to do.
type ReloadOptions struct {
	// Config is the new config. If it is nil, the running one's files are read
	// again: for a config that came from no file, its credentials and plugins.
	Config *config.Config
	// DryRun prepares everything, and then applies nothing.
	DryRun bool

	// unchanged, if set, says whether the files are still as the watcher saw them.
	unchanged func() bool
}

var errOvertaken = errors.New("the files changed while they were read")

// Reload moves the node to a new config, and touches only what differs. It is a
// transaction: ports are bound, keys loaded and plugins started first, and if any
// of that fails, the running config stays whole.
func (n *Node) Reload(ctx context.Context, options ReloadOptions) (status.Reload, error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.ctx.Err() != nil {
		return status.Reload{}, errClosed
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()

	p := &plan{old: n.current, changes: []string{}}
	defer p.abort()
	err := n.plan(ctx, p, options.Config)
	switch {
	case n.ctx.Err() != nil:
		return status.Reload{}, errClosed
	case options.unchanged != nil && !options.unchanged():
		return status.Reload{}, errOvertaken
	case !options.DryRun:
		if err == nil {
			err = n.commit(p)
		}
		n.record(p, err)
	}
	if err != nil {
		return status.Reload{}, err
	}
	return status.Reload{Generation: n.history.Load().generation, Changes: p.changes}, nil
}

// setup is a config with all that was loaded for it.
type setup struct {
	// Config is own under the policy.
	*config.Config
	own         *config.Config
	policy      policy.Outcome
	credentials *identity.Credentials
	strategies  []strategy.Wanted
}

// plan is a reload in the making. Each stage compares old with next, and adds
// to it.
type plan struct {
	old, next *setup
	scope     scope
	changes   []string
	attempts  []attempt
	commits   []func()
	aborts    []func()
	// socket is a new admin socket. It is served last, when the node is whole.
	socket *admin.Socket
}

// scope is what a plan may change.
type scope uint8

const (
	wholeConfig scope = iota
	policyWhole       // only what the policy says
	policyRules       // that, but for its strategies
)

// attempt is a step that cannot be prepared, and that the system may refuse.
type attempt struct{ do, undo func() error }

// change notes a difference for the operator.
func (p *plan) change(format string, args ...any) {
	p.changes = append(p.changes, fmt.Sprintf(format, args...))
}

// onCommit adds a step that cannot fail.
func (p *plan) onCommit(step func()) { p.commits = append(p.commits, step) }

// try adds a step that can fail. These come first in a commit, and if one fails,
// it is undone along with those before it.
func (p *plan) try(do, undo func() error) { p.attempts = append(p.attempts, attempt{do, undo}) }

// onAbort adds the undoing of something that was prepared.
func (p *plan) onAbort(undo func()) { p.aborts = append(p.aborts, undo) }

// abort does nothing after a commit.
func (p *plan) abort() {
	for _, undo := range slices.Backward(p.aborts) {
		undo()
	}
}

func (p *plan) isStart() bool { return p.old.credentials == nil }

func (n *Node) plan(ctx context.Context, p *plan, next *config.Config) error {
	var problems error
	if next == nil {
		if next = p.old.own; next.Path != "" {
			next, problems = config.Load(next.Path)
		}
	}
	if err := n.load(ctx, p, next, problems); err != nil {
		return err
	}
	if err := needsRestart(p.old, p.next); err != nil {
		return err
	}
	if err := n.prepareSocket(p); err != nil {
		return err
	}
	return n.prepare(p)
}

// load reads all that a config refers to. problems are those found in it so
// far, and are reported together with the rest.
func (n *Node) load(ctx context.Context, p *plan, c *config.Config, problems error) error {
	p.next = &setup{Config: c, own: c}
	var (
		signed *identity.Policy
		err    error
	)
	if p.next.credentials, err = identity.Load(c.Identity.CA, c.Identity.Cert, c.Identity.Key); !p.isStart() {
		signed = n.policy.Latest()
	} else if err == nil {
		signed, err = StoredPolicy(c, p.next.credentials.Trust)
	}
	return cmp.Or(config.Join(problems, n.loadPolicy(ctx, p, signed)), err)
}

func needsRestart(old, next *setup) error {
	names := old.NeedsRestart(next.Config)
	was, is := old.credentials.Certificate, next.credentials.Certificate
	if was.Name != is.Name || was.ID != is.ID || !slices.Equal(was.Addresses, is.Addresses) {
		names = append(names, "identity (the name, id and addresses in the certificate)")
	}
	if len(names) > 0 {
		return fmt.Errorf("%s cannot change while the node runs; restart it, or undo that change", strings.Join(names, " and "))
	}
	return nil
}

// prepare runs the stages, whose commits will follow in the same order. A new
// block of the config joins reloads by a stage here.
func (n *Node) prepare(p *plan) error {
	for _, stage := range []func(*plan) error{
		n.prepareLog, n.prepareCredentials, n.prepareFirewall, n.prepareInterface, n.prepareSubnets,
		n.prepareWireGuard, n.preparePlugins, n.prepareStrategies, n.prepareTraffic, n.prepareListen, n.prepareUplinks, n.preparePeers, n.prepareListeners,
		n.prepareNames, n.prepareResolver, n.prepareMulticast, n.prepareAuthority, n.preparePolicy,
	} {
		if err := stage(p); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) commit(p *plan) error {
	for _, step := range p.attempts {
		p.onAbort(func() {
			if err := step.undo(); err != nil {
				n.log.Error("part of the running config could not be restored", "error", err)
			}
		})
		if err := step.do(); err != nil {
			return err
		}
	}
	for _, step := range p.commits {
		step()
	}
	p.aborts, n.current = nil, p.next
	return nil
}
