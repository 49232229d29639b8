package core

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/identity"
)

func (n *testNode) path(file string) string { return filepath.Join(n.config.StateDir, file) }

// text is the member's config as a file would give it, with more lines.
func (n *testNode) text(lines ...string) string {
	for _, peer := range n.config.Peers {
		lines = append(lines, fmt.Sprintf("peer %q { address = %q }", peer.Name, peer.Address))
	}
	return strings.Join(append(lines, `listen = ["127.0.0.1:0"]`, "shortcuts = false", `interface { mode = "userspace" }`), "\n")
}

func (n *testNode) write(text string) {
	n.t.Helper()
	check(n.t, os.WriteFile(n.path("plait.hcl"), []byte(text), 0o600))
}

// fromFile has a member start from a config file.
func fromFile(n *testNode) {
	n.write(n.text())
	var err error
	n.config, err = config.Load(n.path("plait.hcl"))
	check(n.t, err)
}

func (n *testNode) reread() (status.Reload, error) { return n.Reload(n.t.Context(), ReloadOptions{}) }

// learned returns the entries of the preferred table. An entry that has been
// set anew is another pointer.
func (n *testNode) learned() map[string]*fib.Entry {
	entries := map[string]*fib.Entry{}
	for _, m := range n.plane.Directory.Load().All {
		if entry := n.plane.Tables()[0].Route(m.ID); entry != nil && !entry.Stale {
			entries[m.Name()] = entry
		}
	}
	return entries
}

// takenPort returns an address on loopback that is in use until the test ends.
func takenPort(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l.Addr().String()
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}

func TestOnePeerOfTwentyComesAndGoesAlone(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	hub := m.member("hub")
	var spokes []*testNode
	for i := range 20 {
		spoke := m.member(fmt.Sprint("spoke", i))
		if i > 0 {
			spoke.config.Interface.Mode = config.ModeNone
		}
		spokes = append(spokes, spoke.start())
	}
	others, last := spokes[:19], spokes[19]
	hub.dials(others...).start()
	far := m.member("far").dials(others[1]).start()
	await(t, "all routes", func() bool { return len(hub.learned()) == 20 && len(far.learned()) == 20 })
	flow, checkLinks := far.flowTo(others[0]), linksHold(t, others...)
	atHub, atFar, peers := hub.learned(), far.learned(), hub.config.Peers

	added := hub.reload(func(c *config.Config) { c.Peers = append(slices.Clone(peers), last.peer()) })
	far.reaches(last)
	removed := hub.reload(func(c *config.Config) { c.Peers = peers })
	await(t, "the route to go", func() bool { return hub.learned()[last.name] == nil && far.learned()[last.name] == nil })

	if got := slices.Concat(added.Changes, removed.Changes); !slices.Equal(got, []string{"peer spoke19: added", "peer spoke19: removed"}) {
		t.Errorf("changes = %q", got)
	}
	if !maps.Equal(atHub, hub.learned()) || !maps.Equal(atFar, far.learned()) {
		t.Error("other routes were touched")
	}
	flow.mustBeWhole()
	checkLinks()
}

func TestUnchangedFileAndDryRunDoNothing(t *testing.T) {
	t.Parallel()
	line := newMesh(t).line(2, fromFile)
	a, b := line[0], line[1]
	flow, checkLinks := b.flowTo(a), linksHold(t, a, b)
	before, routes := b.Status(), b.learned()

	b.write(b.text("# a comment", `strategy "gossip" {}`))
	if outcome, err := b.reread(); err != nil || len(outcome.Changes) > 0 || outcome.Generation != 1 {
		t.Errorf("got %+v, %v", outcome, err)
	}
	b.write(b.text(`strategy "tree" {}`, `admin { socket = "other.sock" }`))
	outcome, err := b.Reload(t.Context(), ReloadOptions{DryRun: true})
	if err != nil || outcome.Generation != 1 || !slices.Contains(outcome.Changes, "strategies: [gossip] → [tree]") {
		t.Errorf("got %+v, %v", outcome, err)
	}
	if _, err := os.Stat(b.path("other.sock")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the dry run left its socket: %v", err)
	}
	b.write("nonsense")
	_, err = b.Reload(t.Context(), ReloadOptions{DryRun: true})
	wantError(t, err, "plait.hcl:1")

	if after := b.Status(); after.Reloads != before.Reloads || after.ConfigGeneration != 1 || len(after.Strategies) != 1 || !maps.Equal(routes, b.learned()) {
		t.Errorf("status = %+v", after)
	}
	flow.mustBeWhole()
	checkLinks()
}

func TestFailedReloadLeavesAllAsItWas(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	line := m.line(3, fromFile)
	a, b, c := line[0], line[1], line[2]
	flow, checkLinks := a.flowTo(c), linksHold(t, line...)
	running, listen, routes := b.current, b.Status().Listen, b.learned()

	// Each file has sound changes too, which must not apply.
	sound := b.text(`log { level = "debug" }`, `strategy "tree" {}`, "firewall {}", "")
	stranger := m.member("stranger")
	failures := []struct{ text, want string }{
		{sound + "\npeer {{", "plait.hcl:"},
		{sound + "\n" + `strategy "gosip" {}`, `unknown strategy "gosip"`},
		{sound + "\n" + `strategy "gosip" {}` + "\nmtu = 1", `unknown strategy "gosip"`},
		{strings.Replace(sound, "127.0.0.1:0", takenPort(t), 1), "the port is in use"},
		{sound + fmt.Sprintf("\nadmin { http = %q }", takenPort(t)), "the port is in use"},
		{sound + "\n" + `identity { key = "absent.key" }`, "absent.key"},
		{sound + fmt.Sprintf("\nidentity {\ncert = %q\nkey = %q\n}", stranger.config.Identity.Cert, stranger.config.Identity.Key), "identity (the name, id and addresses"},
		{"", "plait.hcl"},
	}
	for i, failure := range failures {
		if b.write(failure.text); failure.text == "" {
			check(t, os.Remove(b.config.Path))
		}
		_, err := b.reread()
		wantError(t, err, failure.want)
		s := b.Status()
		if s.ConfigGeneration != 1 || s.Reloads.Failed != uint64(i+1) || !strings.Contains(s.Reloads.LastFailure, failure.want) || !b.warns(failure.want) {
			t.Errorf("after %v:\nstatus = %+v", err, s)
		}
		if b.current != running || !slices.Equal(s.Listen, listen) || len(s.Strategies) != 1 || b.plane.Firewall.Load() != nil || !maps.Equal(routes, b.learned()) {
			t.Errorf("after %v:\npart of the config applied", err)
		}
		flow.pass(2)
	}

	b.write(b.text(`log { level = "warn" }`))
	_, err := b.reread()
	if s := b.Status(); err != nil || s.ConfigGeneration != 2 || s.Reloads.LastFailure != "" || b.warns("reload") {
		t.Errorf("got %v, and status = %+v", err, s)
	}
	flow.mustBeWhole()
	checkLinks()
}

func TestServiceThatCannotMoveOnItsPortFailsTheReload(t *testing.T) {
	t.Parallel()
	// Another program has this port on one address, and the node takes it on the next.
	taken := takenPort(t)
	own := strings.Replace(taken, "127.0.0.1", "127.0.0.2", 1)
	probe, err := net.Listen("tcp", own)
	if err != nil && os.Getenv("CI") != "true" {
		t.Skipf("loopback has no second address: %v", err)
	}
	check(t, err)
	check(t, probe.Close())
	a := newMesh(t).member("a")
	a.config.Admin.HTTP = own
	a.start()

	_, err = a.tryReload(func(c *config.Config) { c.Admin.HTTP, c.Strategies = taken, strategyBlocks("tree") })
	wantError(t, err, "the port is in use")
	conn, err := net.Dial("tcp", own)
	check(t, err)
	check(t, conn.Close())
	if s := a.Status(); s.ConfigGeneration != 1 || len(s.Strategies) != 1 {
		t.Errorf("status = %+v", s)
	}
	_, err = a.tryReload(func(c *config.Config) { c.Proxy.SOCKS = taken })
	wantError(t, err, "take the same port")
}

func TestRenewedCertificateAppliesOnlyIfItIsValid(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	line := m.line(2)
	a, b := line[0], line[1]
	flow, checkLinks := a.flowTo(b), linksHold(t, a, b)
	renew := func(at time.Time) error {
		renewed := *a.credentials
		var err error
		renewed.Certificate, err = m.authority.Renew(identity.Request{Name: a.name, Now: at, Valid: 2 * time.Hour})
		check(t, err)
		check(t, renewed.Save(a.config.StateDir))
		_, err = a.reread()
		return err
	}
	if err := renew(time.Now().Add(-3 * time.Hour)); !errors.Is(err, identity.ErrExpired) {
		t.Errorf("got %v", err)
	}
	if err := renew(time.Now().Add(12 * time.Hour)); !errors.Is(err, identity.ErrNotYetValid) {
		t.Errorf("got %v", err)
	}
	check(t, renew(time.Now()))
	await(t, "b to learn of it", func() bool {
		return time.Until(b.plane.Directory.Load().ByName("a").Certificate.NotAfter) < 3*time.Hour
	})
	flow.mustBeWhole()
	checkLinks()
}

func TestALinkMovesToAPeersNewAddressOnlyOnceThatWorks(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	b := m.member("b")
	b.config.Listen = []string{"127.0.0.1:0", "127.0.0.2:0"}
	addresses := b.start().Status().Listen
	a := m.member("a").dials(b).start()
	a.reaches(b)
	traffic, since := a.flowTo(b), a.linkTo(b).Since
	moveTo := func(address string) {
		a.reload(func(c *config.Config) { c.Peers = []config.Peer{{Name: "b", Address: address}} })
	}

	moveTo(m.member("c").start().peer().Address)
	a.awaitWarning("the link to b stays at " + addresses[0])
	moveTo(addresses[0])
	if traffic.pass(10); !a.linkTo(b).Since.Equal(since) || a.warns("stays at") {
		t.Errorf("the link is %+v, and the warnings are %q", a.linkTo(b), a.Status().Warnings)
	}
	for i := 1; i <= 5; i++ {
		moveTo(addresses[i%2])
		await(t, "the link to move", func() bool { l := a.linkTo(b); return l.Address == addresses[i%2] && l.Carrier == status.UDP })
		traffic.pass(3)
	}
	traffic.mustBeWhole()
}
