package core

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/admin"
	"github.com/plait-mesh/plait/core/internal/runner"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

// ReloadOptions say what [Node.Reload] is to do.
type ReloadOptions struct {
	// Config is the new config. If it is nil, the running one's files are read again.
	Config *config.Config
	// DryRun prepares everything, and then applies nothing.
	DryRun bool
}

// Reload moves the node to a new config, and touches only what differs. It is a
// transaction: ports are bound, keys loaded and plugins started first, and if any
// of that fails, the running config stays whole.
func (n *Node) Reload(ctx context.Context, options ReloadOptions) (status.Reload, error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.ctx.Err() != nil {
		return status.Reload{}, errClosed
	}
	p := &plan{old: n.current, changes: []string{}}
	defer p.abort()
	err := n.plan(ctx, p, options.Config)

	switch past := *n.history.Load(); {
	case options.DryRun:
	case err != nil:
		past.reloads.Failed++
		past.reloads.LastFailure = err.Error()
		if p.next != nil {
			past.files = slices.Concat(p.old.files(), p.next.files())
		}
		n.history.Store(&past)
		n.log.Error("reload failed, and the running config stays", "error", err)
	default:
		n.commit(p)
		if len(p.changes) > 0 {
			n.log.Info("config reloaded", "generation", n.history.Load().generation, "changes", strings.Join(p.changes, "; "))
		}
	}
	if err != nil {
		return status.Reload{}, err
	}
	return status.Reload{Generation: n.history.Load().generation, Changes: p.changes}, nil
}

// setup is a config with all that was loaded for it.
type setup struct {
	*config.Config
	credentials *identity.Credentials
	strategies  []runner.Wanted
}

// files lists what a watcher must follow.
func (s *setup) files() []string {
	files := append([]string{s.Identity.CA, s.Identity.Cert, s.Identity.Key}, s.Files...)
	if s.Path != "" {
		files = append(files, s.Path)
	}
	for _, plugin := range s.Plugins {
		for _, word := range plugin.Command {
			if !filepath.IsAbs(word) {
				word = filepath.Join(plugin.Dir, word)
			}
			files = append(files, word)
		}
	}
	return files
}

// history is what reloads have done so far.
type history struct {
	generation uint64
	reloads    status.Reloads
	// unapplied is what the system refused at the last commit, too late to abort it.
	unapplied []string
	files     []string
}

func (h *history) warnings() []string {
	if h.reloads.LastFailure == "" {
		return h.unapplied
	}
	first, _, _ := strings.Cut(h.reloads.LastFailure, "\n")
	return append([]string{"the last reload failed, and the config before it runs on: " + first}, h.unapplied...)
}

// plan is a reload in the making. Each stage compares old with next, and adds
// to it.
type plan struct {
	old, next *setup
	changes   []string
	commits   []func() error
	aborts    []func()
	// socket is a new admin socket. It is served last, when the node is whole.
	socket *admin.Socket
}

// change notes a difference for the operator.
func (p *plan) change(format string, args ...any) {
	p.changes = append(p.changes, fmt.Sprintf(format, args...))
}

// onCommit adds a step that cannot fail.
func (p *plan) onCommit(step func()) {
	p.commits = append(p.commits, func() error { step(); return nil })
}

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
		if p.old.Path == "" {
			return errors.New("this node's config came from no file, so there is none to read again")
		}
		next, problems = config.Load(p.old.Path)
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
	p.next = &setup{Config: c}
	if err := config.Join(problems, n.loadStrategies(ctx, p)); err != nil {
		return err
	}
	var err error
	p.next.credentials, err = identity.Load(c.Identity.CA, c.Identity.Cert, c.Identity.Key)
	return err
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
		n.prepareStrategies, n.prepareListen, n.preparePeers, n.prepareListeners,
	} {
		if err := stage(p); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) commit(p *plan) {
	past := *n.history.Load()
	past.reloads.LastFailure, past.files = "", p.next.files()
	if len(p.changes) > 0 {
		past.generation++
		past.unapplied = nil
		if !p.isStart() {
			past.reloads.Applied++
		}
	}
	for _, step := range p.commits {
		if err := step(); err != nil {
			n.log.Error("part of the config did not apply", "error", err)
			p.change("not applied: %v", err)
			past.unapplied = append(past.unapplied, "part of the config did not apply: "+err.Error())
		}
	}
	p.aborts, n.current = nil, p.next
	n.history.Store(&past)
	if p.socket != nil {
		n.admin.Serve(p.socket)
	}
}
