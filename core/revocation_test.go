package core

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/strategies"
	"github.com/plait-mesh/plait/transport/identity"
)

func (m *mesh) revoke(names ...string) []byte {
	m.t.Helper()
	list, err := m.authority.Revoke(time.Now(), names...)
	check(m.t, err)
	return list.PEM()
}

func (n *testNode) loads(list []byte) {
	n.t.Helper()
	_, err := n.LoadRevocations(list)
	check(n.t, err)
}

func (n *testNode) refusesList(list []byte, reason string) {
	n.t.Helper()
	if _, err := n.LoadRevocations(list); err == nil || !strings.Contains(err.Error(), reason) {
		n.t.Errorf("loading the list gave %v, want %q", err, reason)
	}
}

func (n *testNode) holdsRevoked(other *testNode) bool {
	_, err := n.verifier.Check(other.credentials.Certificate.Raw)
	return err != nil && strings.Contains(err.Error(), "revoked")
}

func (n *testNode) revocationsFile() string {
	return filepath.Join(n.config.StateDir, "revocations.json")
}

// awaitCutOff waits until none of the others has a record of n, or a link, a
// session or a shortcut with it.
func (n *testNode) awaitCutOff(others ...*testNode) {
	n.t.Helper()
	id := n.plane.Identity.ID
	for _, other := range others {
		await(n.t, other.name+" to cut off "+n.name, func() bool {
			for _, lane := range other.plane.Lanes.All() {
				if lane.Neighbour == id {
					return false
				}
			}
			return other.plane.Directory.Load().ByID(id) == nil && other.plane.Sessions.Get(id) == nil
		})
	}
}

// mustBeDead fails the test if any of the flow's next packets is answered.
func (f *flow) mustBeDead() {
	f.t.Helper()
	from, _, _ := f.counts()
	await(f.t, "the flow to try on", func() bool {
		sent, _, _ := f.counts()
		return sent >= from+20
	})
	if _, _, highest := f.counts(); highest > from {
		f.t.Error("the flow still gets answers")
	}
}

func underEveryStrategy(t *testing.T, test func(t *testing.T, strategy func(*testNode))) {
	t.Parallel()
	for _, strategy := range strategies.BuiltIn() {
		t.Run(strategy.Name, func(t *testing.T) {
			t.Parallel()
			test(t, running(strategy.Name))
		})
	}
}

func TestRevocationEndsLinksSessionsAndShortcutsEverywhere(t *testing.T) {
	underEveryStrategy(t, func(t *testing.T, strategy func(*testNode)) {
		m := newMesh(t)
		line := m.line(4, strategy, func(n *testNode) { n.config.Shortcuts = n.name != "a" })
		a, b, c, d := line[0], line[1], line[2], line[3]
		relayed, direct, innocent := d.flowTo(a), d.flowTo(b), a.flowTo(c)
		await(t, "a shortcut", func() bool { return d.routeTo(b).Shortcut })

		list, start := m.revoke("d"), time.Now()
		a.loads(list)
		d.awaitCutOff(a, b, c)
		t.Log("cut off everywhere after", time.Since(start).Round(time.Millisecond))

		relayed.mustBeDead()
		direct.mustBeDead()
		innocent.pass(3)
		await(t, "d to hear why", func() bool { return strings.Contains(d.linkTo(c).Error, "revoked") })
	})
}

func TestRevocationReachesTheNodesBehindTheRevokedOne(t *testing.T) {
	t.Parallel()
	for at, name := range []string{"loaded before it", "loaded on it"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newMesh(t)
			// A loaded machine may need more than the usual half second to pass the list on.
			line := m.line(3, func(n *testNode) { n.options.handOver = 4 * time.Second })
			line[at].loads(m.revoke("b"))
			line[1].awaitCutOff(line[0], line[2])
			line[1].awaitWarning("the certificate of b is revoked")
		})
	}
}

func TestRevocationSurvivesRestartsAndReachesNodesThatWereOffline(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	line := m.line(2)
	a, b, thief := line[0], line[1], m.member("thief")
	a.loads(m.revoke("thief"))
	await(t, "b to store the list", func() bool {
		_, err := os.Stat(b.revocationsFile())
		return err == nil
	})
	a.Close()
	b.Close()
	b.config.Peers = nil
	if !b.start().holdsRevoked(thief) {
		t.Fatal("b started without the list")
	}

	late := m.member("late").start()
	thief.dials(late).start().reaches(late)
	late.reload(func(c *config.Config) { c.Peers = []config.Peer{b.peer()} })
	thief.awaitCutOff(late, b)
}

func TestRevocationsCannotBeRolledBackOrForged(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	a, x, y := m.member("a").start(), m.member("x"), m.member("y")
	older, newer := m.revoke("x"), m.revoke("y")
	a.loads(newer)
	a.loads(newer)
	a.refusesList(older, "has the later list 2")

	stranger := newMesh(t)
	stranger.member("a")
	a.refusesList(stranger.revoke("a"), "another network")
	block, _ := pem.Decode(newer)
	block.Bytes[len(block.Bytes)-1] ^= 1
	a.refusesList(block.Bytes, "did not sign it")

	stale := m.member("stale").start()
	stale.loads(older)
	a.Close()
	a.dials(stale).start().reaches(stale)
	await(t, "the stale node to catch up", func() bool { return stale.holdsRevoked(y) })
	if !a.holdsRevoked(x) || !a.holdsRevoked(y) {
		t.Error("an older list that a neighbour offered has replaced the newer")
	}
}

// restored returns the mesh with its CA as it was at a backup.
func (m *mesh) restored(backup identity.Register) *mesh {
	authority, err := identity.RestoreAuthority(m.authority.Key(), m.authority.Trust(), backup)
	check(m.t, err)
	return &mesh{m.t, m.dir, authority}
}

func TestNoListOfARestoredCABringsANodeBack(t *testing.T) {
	t.Parallel()
	// The restored CA's list has a lower number than the one before, the same, or a higher.
	for lists := 1; lists <= 3; lists++ {
		t.Run(fmt.Sprint("list ", lists, " after list 2"), func(t *testing.T) {
			t.Parallel()
			m := newMesh(t)
			a, late, x, y := m.member("a").start(), m.member("late"), m.member("x"), m.member("y")
			twin := m.restored(m.authority.Register())
			m.revoke("x")
			a.loads(m.revoke("x"))
			var list []byte
			for range lists {
				list = twin.revoke("y")
			}
			if loaded, err := (adminNode{a.Node}).Load(list); err != nil || loaded.Nodes != 2 || len(loaded.Lacks) != 1 || loaded.Lacks[0].ID != x.credentials.Certificate.ID {
				t.Errorf("the load gave %+v, %v", loaded, err)
			}
			a.loads(list)
			a.Close()
			if a.start(); !a.holdsRevoked(x) || !a.holdsRevoked(y) || !a.warns("plait ca recover") {
				t.Errorf("a has forgotten a revocation, or does not warn: %q", a.Status().Warnings)
			}
			late.dials(a).start()
			await(t, "a newcomer to get both lists", func() bool { return late.holdsRevoked(x) && late.holdsRevoked(y) })

			late.loads(m.revoke("y"))
			await(t, "a complete list to replace both", func() bool { return len(a.revocations.Lists()) == 1 && !a.warns("plait ca recover") })
		})
	}
}

// Nodes leave it to one member to publish a list. A bad one can publish it in a
// record that does not reach everyone, which here is one that late cannot verify.
func TestNoMemberCanKeepAListFromOthers(t *testing.T) {
	t.Parallel()
	m, other := newMesh(t), newMesh(t)
	publisher, thief := other.member("publisher").start(), m.member("thief")
	hub, late := m.member("hub").start(), m.member("late")
	publisher.trusts(other, m)
	hub.trusts(m, other)
	publisher.reload(func(c *config.Config) { c.Peers = []config.Peer{hub.peer()} })
	publisher.loads(m.revoke("thief"))
	await(t, "the hub to get the list", func() bool { return hub.holdsRevoked(thief) })
	late.dials(hub).start()
	await(t, "its neighbour to get it", func() bool { return late.holdsRevoked(thief) })
}

func TestRevocationsFollowTheStateFolder(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	a := m.member("a").start()
	home := a.config.StateDir
	var gone []*testNode
	for i, dir := range []string{filepath.Join(m.dir, "first"), filepath.Join(m.dir, "second"), home} {
		gone = append(gone, m.member(fmt.Sprint("gone", i)))
		a.loads(m.revoke(gone[i].name))
		a.Close()
		a.config.StateDir = dir
		a.start()
		if slices.ContainsFunc(gone, func(n *testNode) bool { return !a.holdsRevoked(n) }) {
			t.Errorf("a revocation is lost with state_dir %s", dir)
		}
		if _, err := os.Stat(a.revocationsFile()); err != nil {
			t.Error(err)
		}
	}
}

func TestRevocationsOfADroppedCAHoldWhenItIsTrustedAgain(t *testing.T) {
	t.Parallel()
	m, other := newMesh(t), newMesh(t)
	a, thief := m.member("a").start(), other.member("thief")
	m.member("gone")
	a.trusts(m, other)
	a.loads(other.revoke("thief"))
	a.trusts(m)
	a.Close()
	a.start().loads(m.revoke("gone")) // which writes the file anew
	a.Close()
	a.start().trusts(m, other)
	if !a.holdsRevoked(thief) {
		t.Error("the CA is trusted, and its stored list is not yet in force")
	}
}

// fullList has all but a few of the bytes that a list may have, and names no node of a test.
func (m *mesh) fullList() []byte {
	block, _ := pem.Decode(m.authority.Trust().PEM())
	ca, err := x509.ParseCertificate(block.Bytes)
	check(m.t, err)
	template := &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: time.Now(), NextUpdate: time.Now()}
	entry := x509.RevocationListEntry{SerialNumber: big.NewInt(0), RevocationTime: time.Now()}
	const entrySize, rest = 20, 250
	template.RevokedCertificateEntries = slices.Repeat([]x509.RevocationListEntry{entry}, (identity.MaxRevocations-rest)/entrySize)
	der, err := x509.CreateRevocationList(rand.Reader, template, ca, m.authority.Key())
	check(m.t, err)
	return der
}

func TestOneCAsFullListDoesNotCrowdOutAnothers(t *testing.T) {
	t.Parallel()
	m, old := newMesh(t), newMesh(t)
	line := m.line(2)
	a, b, thief := line[0], line[1], m.member("thief")
	a.trusts(m, old)
	b.trusts(m, old)
	a.loads(old.fullList())
	a.loads(m.revoke("thief"))
	await(t, "b to get the second list", func() bool { return b.holdsRevoked(thief) })
}

func TestUnwritableStateFolderIsReportedAndTriedAgain(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	a, thief := m.member("a").start(), m.member("thief")
	check(t, os.Mkdir(a.revocationsFile(), 0o700)) // which stops root too
	a.refusesList(m.revoke("thief"), "make state_dir writable")
	if !a.holdsRevoked(thief) || !a.warns("will not survive a restart") {
		t.Errorf("the list is not in force, or there is no warning: %q", a.Status().Warnings)
	}
	check(t, os.Remove(a.revocationsFile()))
	await(t, "the warning to go", func() bool { return !a.warns("will not survive a restart") })
	a.Close()
	if !a.start().holdsRevoked(thief) {
		t.Error("the list was not stored")
	}
}

func TestDamagedRevocationsStopTheStart(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	a := m.member("a").start()
	m.member("thief")
	a.loads(m.revoke("thief"))
	a.Close()
	sound, err := os.ReadFile(a.revocationsFile())
	check(t, err)
	for _, damaged := range [][]byte{sound[:len(sound)/2], bytes.Replace(sound, []byte(`"crl": "M`), []byte(`"crl": "N`), 1)} {
		check(t, os.WriteFile(a.revocationsFile(), damaged, 0o600))
		node, err := Start(t.Context(), a.config, a.options)
		if err == nil {
			node.Close()
		}
		if err == nil || !strings.Contains(err.Error(), a.revocationsFile()) || !strings.Contains(err.Error(), "restore the file") {
			t.Errorf("the start gave %v", err)
		}
		if _, found := CheckState(a.config, a.credentials); fmt.Sprint(found) != fmt.Sprint(err) {
			t.Errorf("the check gave %v", found)
		}
	}
}

// The folder was written by a node, and must open for as long as Plait lives.
func TestStateFolderOfTheFirstReleaseStillOpens(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	check(t, os.CopyFS(m.dir, os.DirFS("testdata/state-v1")))
	open := func(name string) *testNode {
		c, log := config.Default(filepath.Join(m.dir, name)), &output{}
		c.Listen, c.Interface.Mode = []string{"127.0.0.1:0"}, config.ModeNone
		credentials, err := identity.Load(c.Identity.CA, c.Identity.Cert, c.Identity.Key)
		check(t, err)
		clock := func() time.Time { return credentials.Certificate.NotBefore.Add(24 * time.Hour) }
		return &testNode{t: t, name: name, credentials: credentials, config: c, output: log, options: Options{Strategies: strategies.BuiltIn(), Log: log, Clock: clock}}
	}
	office := open("office").start()
	if warnings := office.Status().Warnings; len(warnings) > 0 {
		t.Errorf("the node warns: %q", warnings)
	}
	stolen := open("stolen").dials(office).start()
	await(t, "the revoked node to be refused", func() bool {
		link := stolen.linkTo(office)
		return link.State == status.Down && strings.Contains(link.Error, "revoked")
	})
}
