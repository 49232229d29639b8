package cadir

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/transport/identity"
)

func restore(t *testing.T, files map[string]string) {
	t.Chdir(t.TempDir())
	for path, content := range files {
		check(t, os.MkdirAll(filepath.Dir(path), 0o700))
		check(t, os.WriteFile(path, []byte(content), 0o600))
	}
}

// kills runs command, and returns the files as they were before each of its changes.
func kills(t *testing.T, command func() error) (states []map[string]string) {
	beforeChange = func() { states = append(states, snapshot(t)) }
	defer func() { beforeChange = func() {} }()
	check(t, command())
	return states
}

// outcome has the names of the files, and what the CA has on record.
func outcome(t *testing.T) string {
	text := fmt.Sprint(slices.Sorted(maps.Keys(snapshot(t))))
	_, register, err := Read("ca")
	check(t, err)
	for _, e := range register.Entries {
		text += fmt.Sprintln(e.Certificate.Name, e.Certificate.ID, e.Certificate.Addresses, e.Certificate.Groups, e.Revoked.IsZero())
	}
	state, err := At("ca", nil).State()
	check(t, err)
	return text + fmt.Sprint(register.Unnamed, state.Move.Step, len(state.Lists), state.ListIsBehind, len(state.Laggards(nil, time.Now())))
}

// mustBeConsistent holds at every moment.
func mustBeConsistent(t *testing.T) {
	t.Helper()
	trust, register, err := Read("ca")
	if err != nil {
		wantError(t, err, `"plait ca init"`)
		return
	}
	list := ReadRevocations("ca", trust)
	for _, entry := range register.Entries {
		if c := entry.Certificate; c.Issuer == trust.Issuers()[0] && entry.Revoked.IsZero() == list.Revokes(c) {
			t.Errorf("the register and the list disagree about %s", c.Name)
		}
	}
	certificates, _ := fs.Glob(os.DirFS("."), "*/node.crt")
	for _, path := range certificates {
		cert, err := identity.LoadCertificate(path)
		check(t, err)
		if !slices.ContainsFunc(register.Entries, func(e identity.Entry) bool { return e.Certificate.PublicKey.Equal(cert.PublicKey) }) {
			t.Errorf("%s is not on record", path)
		}
	}
}

func TestEveryCommandCanBeKilledAtAnyWriteAndRunAgain(t *testing.T) {
	start(t)
	check(t, Keygen("own"))
	ownKey, err := identity.LoadPublicKey("own/node.pub")
	check(t, err)
	backup := snapshot(t)
	check(t, issue("late", "late"))
	late, err := ReadEvidence("late/node.crt")
	check(t, err)
	revoke(t, "a", "late")
	list, err := ReadEvidence("ca/revoked.crl")
	check(t, err)

	restore(t, backup)
	token := invite(t, "b", 1)
	_, err = At("ca", nil).Renew("a", Renewal{Request: identity.Request{Name: "a", Groups: []string{"ops"}}})
	check(t, err)
	check(t, issue("gone", "gone"))
	revoke(t, "gone")
	invited, moved := snapshot(t), map[Step]map[string]string{}
	for _, step := range []Step{Started, Switched} {
		check(t, At("ca", nil).Advance(step, ""))
		moved[step] = snapshot(t)
	}

	for name, c := range map[string]struct {
		from    map[string]string
		command func() error
		node    string
	}{
		"init": {nil, func() error {
			_, err := Init("ca", networks, identity.Register{}, time.Now())
			return err
		}, ""},
		"keygen": {backup, func() error { return Keygen("b") }, ""},
		"issue": {backup, func() error {
			_, err := At("ca", nil).Issue("b", identity.Request{Name: "b", Groups: []string{"ops"}, Valid: time.Hour}, withPeer)
			return err
		}, "b"},
		"issue for a key": {backup, func() error {
			_, err := At("ca", nil).Issue("own", identity.Request{Name: "b", PublicKey: ownKey}, withPeer)
			return err
		}, "own"},
		"renew": {backup, func() error {
			_, err := At("ca", nil).Renew("a", Renewal{Request: identity.Request{Name: "a", Groups: []string{"ops"}}})
			return err
		}, "a"},
		"join": {invited, func() error { return join("b", token) }, "b"},
		"renew for less": {invited, func() error {
			_, err := At("ca", nil).Renew("a", Renewal{Request: identity.Request{Name: "a", Groups: []string{}}})
			return err
		}, "a"},
		"move start":  {invited, func() error { return At("ca", nil).Advance(Started, "") }, ""},
		"move renew":  {moved[Started], func() error { return At("ca", nil).Advance(Switched, "") }, ""},
		"move finish": {moved[Switched], func() error { return At("ca", nil).Advance(Finished, "") }, ""},
		"revoke": {backup, func() error {
			_, err := At("ca", nil).Revoke([]string{"a"}, time.Now())
			return err
		}, ""},
		"recover": {backup, func() error {
			_, err := At("ca", nil).Recover([]Evidence{late, list}, time.Now())
			return err
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			restore(t, c.from)
			states := kills(t, c.command)
			want := outcome(t)
			if len(states) < 2 {
				t.Fatalf("it made %d changes", len(states))
			}
			for i, state := range states {
				restore(t, state)
				mustBeConsistent(t)
				if err := c.command(); err != nil {
					t.Fatalf("after a kill before change %d: %v", i, err)
				}
				if got := outcome(t); got != want {
					t.Errorf("after a kill before change %d:\n%s\nwant:\n%s", i, got, want)
				}
				if c.node != "" {
					_, err := loadNode(c.node)
					check(t, err)
				}
				check(t, issue("next", "next"))
				mustBeConsistent(t)
			}
		})
	}
}

func TestOnlyTheSameIssueFinishesOneThatWasKilled(t *testing.T) {
	start(t)
	states := kills(t, func() error { return issue("b", "b") })
	restore(t, states[len(states)-2]) // b is on record, and has no certificate
	for _, other := range []identity.Request{{Groups: []string{"ops"}}, {Valid: time.Hour}, {ID: 9}} {
		other.Name = "b"
		_, err := At("ca", nil).Issue("b", other, Config{})
		wantError(t, err, "already taken")
	}
	wantError(t, issue("b", "elsewhere"), "already taken")
	check(t, issue("b", "b"))
	wantError(t, issue("b", "b"), "already taken")

	check(t, Keygen("planted"))
	wantError(t, issue("c", "planted"), "never overwritten")
}

func TestAKilledWriteLeavesNoCopyOfAKey(t *testing.T) {
	// Without hard links, an empty file claims the name before the key is moved there.
	restore(t, map[string]string{"ca/.ca.key.tmp123": "secret", "b/.node.key.tmp45": "secret", "b/node.key": ""})
	_, err := Init("ca", networks, identity.Register{}, time.Now())
	check(t, err)
	check(t, issue("b", "b"))
	if files := outcome(t); strings.Contains(files, ".tmp") {
		t.Error(files)
	}
}

func TestARekeyThatIsKilledEndsWithOneKeyInForce(t *testing.T) {
	start(t)
	command := func() error {
		_, err := At("ca", nil).Rekey("a", "a", nil, Config{})
		return err
	}
	for i, files := range kills(t, command) {
		restore(t, files)
		check(t, command())
		mustBeConsistent(t)
		node, err := loadNode("a")
		check(t, err)
		state, err := At("ca", nil).State()
		check(t, err)
		if list := state.Lists[0]; list.Revokes(node.Certificate) || list.Len() != len(state.Register.Entries)-1 {
			t.Errorf("after a kill before change %d, the node has id %d and the list %v", i, node.Certificate.ID, list.IDs())
		}
	}
}
