package core

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/member/authority"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

func (n *Node) startAuthority(network underlay.Network) {
	n.authority = authority.New(authority.Options{
		Group: n.services, Network: network, Links: n.links, Members: n.members, Directory: n.plane.Directory.Load, Verifier: n.verifier,
		Send: n.sessions.SendCall, Install: n.install, Clock: n.options.Clock, Log: n.log,
		Policy: n.policy.Latest, LoadPolicy: n.policy.Load,
		LoadList: func(list []byte) error {
			_, _, err := n.revocations.Load(list)
			return err
		},
	})
	n.sessions.OnCall(n.authority.Receive)
	n.closers = append(n.closers, n.authority.Close)
}

// prepareAuthority refuses a folder that a reload names by mistake. At the start it
// only warns, since traffic never waits for the CA.
func (n *Node) prepareAuthority(p *plan) error {
	p.onCommit(n.authority.Reloaded)
	old, next := authority.Settings(p.old.Authority), authority.Settings(p.next.Authority)
	differs(p, "authority.dir", old.Dir, next.Dir)
	differs(p, "authority.passphrase_file", old.PassphraseFile, next.PassphraseFile)
	if old == next {
		return nil
	}
	if next.Dir != "" && !p.isStart() {
		if err := next.Check(p.next.credentials.Trust); err != nil {
			return fmt.Errorf("authority.dir %s: %w", next.Dir, err)
		}
	}
	p.onCommit(func() { n.authority.Serve(next) })
	return nil
}

// install writes an update from the CA over the node's files, and reloads those
// alone: a config that is being edited stays out of it.
func (n *Node) install(update *enrolpb.Update) error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.ctx.Err() != nil {
		return errClosed
	}
	files := n.current.Identity
	own, err := identity.Load(files.CA, files.Cert, files.Key)
	if err != nil {
		return err
	}
	steps, err := enrol.Apply(own, update, n.options.Clock())
	if err != nil {
		return err
	}
	for _, step := range steps {
		if bytes.Equal(step.Certificate.Raw, own.Certificate.Raw) {
			err = replaceFile(files.CA, step.Trust.PEM())
		} else {
			err = replaceFile(files.Cert, step.Certificate.PEM())
		}
		if own = step; err != nil {
			return fmt.Errorf("%w; make that folder writable, or copy the file by hand", err)
		}
	}
	next := *n.current
	next.credentials = own
	p := &plan{old: n.current, next: &next}
	defer p.abort()
	if err := needsRestart(p.old, p.next); err != nil {
		return err
	}
	if err := errors.Join(n.prepareCredentials(p), n.prepareListeners(p)); err != nil {
		return err
	}
	if err := n.commit(p); err != nil {
		return err
	}
	n.log.Info("credentials updated by the CA", "changes", p.changes)
	return nil
}

// replaceFile follows a symbolic link, and keeps the file's mode.
func replaceFile(path string, data []byte) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	atomicfile.Tidy(path)
	return atomicfile.Write(path, data, info.Mode().Perm())
}
