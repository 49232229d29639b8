package core

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/member/policy"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/internal/textfile"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/gossip"
	"github.com/plait-mesh/plait/core/internal/member/archive"
	"github.com/plait-mesh/plait/core/internal/member/authority"
	"github.com/plait-mesh/plait/core/internal/member/revocation"
	"github.com/plait-mesh/plait/core/internal/service/admin"
	"github.com/plait-mesh/plait/core/internal/service/netif"
	"github.com/plait-mesh/plait/transport/atomicfile"
	"github.com/plait-mesh/plait/transport/identity"
)

// CheckState returns the error with which [Start] would refuse what the node has
// stored, or the place for it. It changes nothing, and is safe beside a running node.
func CheckState(c *config.Config, credentials *identity.Credentials) (warnings []string, err error) {
	if err := admin.CheckPath(c.Admin.Socket); err != nil {
		return nil, err
	}
	lists, err := revocation.Stored(stateDirs(c), credentials.Trust)
	own := credentials.Certificate
	if slices.ContainsFunc(lists, func(list *identity.Revocations) bool { return list.Revokes(own) }) {
		warnings = append(warnings, fmt.Sprintf("the certificate of %s is revoked", own.Name))
	}
	if slices.ContainsFunc(lists, func(list *identity.Revocations) bool {
		return list.Issuer == own.Issuer && own.NotBefore.Before(list.Superseded()[own.ID])
	}) {
		warnings = append(warnings, fmt.Sprintf("the certificate of %s %v", own.Name, trust.ErrSuperseded))
	}
	if c.Authority.Dir != "" {
		if err := authority.Settings(c.Authority).Check(credentials.Trust); err != nil {
			warnings = append(warnings, fmt.Sprintf("this node cannot serve as the authority of %s: %v", c.Authority.Dir, err))
		}
	}
	_, ofPolicy := StoredPolicy(c, credentials.Trust)
	return warnings, cmp.Or(err, ofPolicy, checkWireGuard(c, own))
}

// openState starts the parts that keep something in state_dir.
func (n *Node) openState(c *config.Config, channels gossip.Options) (err error) {
	dirs := stateDirs(c)
	_ = os.MkdirAll(c.StateDir, 0o750) // the first write will tell
	if n.revocations, err = revocation.New(n.services, channels, dirs, cmp.Or(n.options.handOver, revocation.DefaultHandOver)); err != nil {
		return err
	}
	n.archive = archive.New(n.services, dirs, n.plane.Directory.Load, &n.members.Changed, n.log)
	n.closers = append(n.closers, n.revocations.Close, n.archive.Close)
	n.policy, err = policy.New(policy.Options{
		Channels: channels, Services: n.services, Members: n.members, Directory: n.plane.Directory.Load, Dirs: dirs, Apply: n.followPolicy,
	})
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.policy.Close)
	if n.openWireGuard(c) && n.revocations.Saved() && n.policy.Outcome().Failure == "" {
		noteStateDir(c)
	}
	return nil
}

// stateDirs returns state_dir, and then the other folders that it may have been
// before. A node reads them all, so that a move forgets no revocation and no policy.
func stateDirs(c *config.Config) []string {
	home := homeOf(c)
	return distinct([]string{c.StateDir, home, cmp.Or(notedStateDir(home), home)})
}

// homeOf returns what state_dir is by default.
func homeOf(c *config.Config) string {
	if info, err := os.Stat(c.Path); err == nil && info.IsDir() {
		return c.Path
	}
	return filepath.Dir(cmp.Or(c.Path, c.Identity.Cert))
}

const (
	// noteFile is beside a config whose state_dir is elsewhere.
	noteFile    = ".state_dir.json"
	noteVersion = 1
	maxNote     = 64 << 10
)

type stateNote struct {
	Version  int    `json:"version"`
	StateDir string `json:"state_dir"`
}

// notedStateDir returns the state_dir of the last start, or "" if that is not known.
func notedStateDir(home string) string {
	var note stateNote
	if data, _ := textfile.Read(filepath.Join(home, noteFile), maxNote); json.Unmarshal(data, &note) != nil || note.Version != noteVersion || !filepath.IsAbs(note.StateDir) {
		return ""
	}
	return note.StateDir
}

// noteStateDir does its best: the config's folder need not be writable.
func noteStateDir(c *config.Config) {
	switch home := homeOf(c); c.StateDir {
	case cmp.Or(notedStateDir(home), home):
	case home:
		_ = os.Remove(filepath.Join(home, noteFile))
	default:
		data, _ := json.Marshal(stateNote{noteVersion, c.StateDir})
		_ = atomicfile.Write(filepath.Join(home, noteFile), append(data, '\n'), 0o644)
	}
}

// CleanUp removes what a node that was killed has left on its host: routes, rules, its
// filter, and its changes to sysctls. The node must not be running.
func CleanUp(c *config.Config) error {
	if err := netif.Sweep(c.Interface.Name, stateDirs(c)); err != nil {
		return fmt.Errorf("clean up after %s: %w", c.Interface.Name, err)
	}
	if own, err := identity.LoadCertificate(c.Identity.Cert); err == nil {
		underlay.System{}.RouteUplinks(own.ID, nil)
	}
	return nil
}
